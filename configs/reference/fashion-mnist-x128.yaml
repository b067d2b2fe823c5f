# `cakes` at x64 and x128, whose 12 and 24 GB of points it builds and searches from disk. It needs 32 GB free in the
# data folder. The limit fixes the size of the index's parts, and so its speed. Cut: the paper goes on to x512.
dataset: fashion-mnist-784-euclidean
multipliers: [64, 128]
k: [10]
queries: 200
build_threads: 2
algorithms: [cakes]
tuning: {queries: 0}
timing: {counted_queries: 50}
limits: {memory_gb: 12}

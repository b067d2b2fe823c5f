# Carries ../fashion-mnist.yaml on to x8, with every rival. Cut: builds use two threads, and the time budget is a
# quarter of the usual.
dataset: fashion-mnist-784-euclidean
multipliers: [8]
k: [10, 100]
build_threads: 2
algorithms: [cakes, cakes-sketch, cakes-depth-first, cakes-breadth-first, cakes-repeated-rnn,
             {name: cakes-paper, params: {centers: 100}}, linear, faiss-flat, faiss-ivf, hnsw, annoy]
timing: {budget_seconds: 0.5, min_queries: 50}

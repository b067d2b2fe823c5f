# Exact search against the graphs: the best of hnswlib's ten builds, and SymphonyQG's usual one.
name: fashion-mnist-wide
dataset: fashion-mnist-784-euclidean
build_threads: 2
algorithms:
  - hnsw
  - cakes
  - {name: symphonyqg, params: {max_degree: 32, ef_construction: 200, quantization_bits: 0, init: pipnn}}
tuning: {grid: wide}
timing: {counted_queries: 0}

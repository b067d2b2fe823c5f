# Exact search against the graphs: the best of hnswlib's ten builds, and SymphonyQG's usual one.
name: sentences-384-wide
dataset: sentences-384
build_threads: 2
algorithms:
  - hnsw
  - cakes
  - {name: symphonyqg, params: {max_degree: 32, ef_construction: 200, quantization_bits: 0, init: pipnn}}
tuning: {grid: wide}
timing: {counted_queries: 0}

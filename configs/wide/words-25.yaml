# Exact search against the graphs: the best of hnswlib's ten builds, and SymphonyQG's usual one.
name: words-25-wide
dataset: words-25
build_threads: 2
algorithms:
  - hnsw
  - cakes
  - {name: symphonyqg, params: {max_degree: 32, ef_construction: 200, quantization_bits: 0, init: random}}
tuning: {grid: wide}
timing: {counted_queries: 0}

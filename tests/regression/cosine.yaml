# The algorithms that treat cosine distance in a way of their own.
dataset: {name: manifold, cardinality: 4000, dimensions: 32}
metric: cosine
k: [10]
queries: 500
algorithms:
  - cakes-sketch
  - cakes-depth-first
  - faiss-flat
  - {name: faiss-ivf, params: {nlist: 64, nprobe: 3}}
  - {name: hnsw, params: {M: 8, ef_construction: 60, ef: 16}}
  - {name: annoy, params: {n_trees: 8, search_k: 200}}
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1}

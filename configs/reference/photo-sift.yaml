# Sift's stand-in at x1 and x2, with every rival. Cut: 500 queries, and one build for each rival, lighter than its
# default (ef_construction 200, 50 trees, 2√n lists), which can cost it throughput at a given recall.
dataset: photo-sift
multipliers: [1, 2]
k: [10, 100]
queries: 500
build_threads: 2
algorithms:
  - {name: cakes, tree_statistics: true}
  - linear
  - faiss-flat
  - {name: faiss-ivf, params: {nlist: 1024}}
  - {name: hnsw, params: {M: 16, ef_construction: 64}}
  - {name: annoy, params: {n_trees: 25}}
tuning: {queries: 100}
timing: {budget_seconds: 0.5, min_queries: 30, counted_queries: 30}

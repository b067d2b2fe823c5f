# The paper's Random set at x1 and x2, with every rival. Cut: 500 queries, one very light build for each rival, and
# three search settings. None comes near the target recall here without becoming a scan, so each shows its most
# accurate of the three.
dataset: random
multipliers: [1, 2]
k: [10, 100]
queries: 500
build_threads: 2
algorithms:
  - {name: cakes, tree_statistics: true}
  - linear
  - faiss-flat
  - {name: faiss-ivf, params: {nlist: 256}, grid: {nprobe: [4, 16, 64]}}
  - {name: hnsw, params: {M: 8, ef_construction: 32}, grid: {ef: [100, 800, 6400]}}
  - {name: annoy, params: {n_trees: 10}, grid: {search_k: [1000, 8000, 64000]}}
tuning: {queries: 100}
timing: {budget_seconds: 0.5, min_queries: 30, counted_queries: 30}

# The rivals as the paper's authors ran them, with HNSW's ef and Annoy's search_k left at their defaults. Cut: one
# build each, out of the nine, four and three of their grids; k = 10 and single queries only. Remove the `params` for
# the whole grids, which take about ten times as long.
dataset: fashion-mnist-784-euclidean
multipliers: [1, 2, 4, 8]
k: [10]
modes: [single]
build_threads: 2
algorithms:
  - {name: hnsw, params: {M: 16, ef_construction: 100}}
  - {name: annoy, params: {n_trees: 20}}
  - {name: faiss-ivf, params: {nlist: 100}}
tuning: {grid: paper}
timing: {budget_seconds: 0.5, min_queries: 100}

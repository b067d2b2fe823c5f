# The rivals searched as the paper searches them. HNSW and Annoy keep the builds that they have in the other runs, so
# that only the tuning of the search differs; the paper's whole grid of builds would take an hour.
extends: fashion-mnist
k: [10]
modes: [single]
multipliers: [1, 8]
build_threads: 2
tuning: {grid: paper}
algorithms:
  - {name: faiss-ivf, params: {nlist: 100}}
  - {name: hnsw, params: {M: 16, ef_construction: 200}}
  - {name: annoy, params: {n_trees: 50}}

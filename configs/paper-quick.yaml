# The paper's main experiment in about three minutes: 5,000 Fashion-MNIST images, grown by noisy copies.
dataset: {name: fashion-mnist-784-euclidean, cardinality: 5000}
multipliers: [1, 4, 16]
modes: [single]
build_threads: 2
timing: {budget_seconds: 1}
algorithms:
  - {name: cakes-depth-first, params: {leaf_size: 1}}  # the paper's tree
  - faiss-flat
  - hnsw
  - {name: hnsw, label: hnsw-untuned, params: {ef: 10}}
  - annoy
  - {name: annoy, label: annoy-untuned, params: {search_k: -1}}

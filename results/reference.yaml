# What each data set of vectors gets in the reference: the rows of `claims`, and the paper's rivals.
extends: claims
modes: [single, batch]
build_threads: 2
algorithms:
  - cakes
  - cakes-depth-first
  - cakes-breadth-first
  - cakes-repeated-rnn
  - {name: cakes-depth-first, label: depth-first-leaf-1, params: {leaf_size: 1}, tree_statistics: true}
  - {name: cakes-breadth-first, label: breadth-first-leaf-1, params: {leaf_size: 1}}
  - {name: cakes-repeated-rnn, label: repeated-rnn-leaf-1, params: {leaf_size: 1}}
  - {name: cakes-paper, params: {centers: 100}}
  - {name: cakes-paper, label: cakes-paper-past-copies, params: {centers: 100, past_copies: true}}
  - cakes-sketch
  - linear
  - faiss-flat
  - {name: faiss-ivf, max_points: 1_500_000}
  - {name: hnsw, max_points: 1_500_000}
  - {name: annoy, max_points: 1_500_000}

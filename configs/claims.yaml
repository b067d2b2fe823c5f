# The paper's claims for its tree: where it overtakes a scan, and whether tuning picks the fastest search. Each search
# runs with its leaf size tuned, and with the paper's leaves of one point.
extends: fashion-mnist.yaml
k: [10]
modes: [single]
algorithms:
  - cakes-depth-first
  - cakes-breadth-first
  - cakes-repeated-rnn
  - {name: cakes-depth-first, label: depth-first-leaf-1, params: {leaf_size: 1}}
  - {name: cakes-breadth-first, label: breadth-first-leaf-1, params: {leaf_size: 1}}
  - {name: cakes-repeated-rnn, label: repeated-rnn-leaf-1, params: {leaf_size: 1}}
  - {name: cakes-paper, params: {centers: 100}}
  - {name: cakes-paper, label: cakes-paper-past-copies, params: {centers: 100, past_copies: true}}
  - cakes
  - cakes-sketch
  - linear
  - faiss-flat

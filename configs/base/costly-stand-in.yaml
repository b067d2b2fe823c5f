# What the stand-ins for SILVA and RadioML share. Each search runs with its leaf size tuned, and with leaves of one.
extends: costly.yaml
k: [10]
modes: [single]
algorithms:
  - cakes
  - cakes-depth-first
  - cakes-breadth-first
  - cakes-repeated-rnn
  - {name: cakes-depth-first, label: depth-first-leaf-1, params: {leaf_size: 1}, tree_statistics: true}
  - {name: cakes-breadth-first, label: breadth-first-leaf-1, params: {leaf_size: 1}}
  - {name: cakes-repeated-rnn, label: repeated-rnn-leaf-1, params: {leaf_size: 1}}
  - cakes-sketch
  - linear
  - rapidfuzz
  - dtaidistance

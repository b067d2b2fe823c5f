# The paper's four clustering strategies, balanced or not and reordered or not, under each of its three searches.
extends: fashion-mnist.yaml
k: [10]
modes: [single]
tuning: {grid: paper}  # for leaves of one point
algorithms:
  - {name: cakes-depth-first, label: dfs-permuted, params: {balanced: false, reorder: true}}
  - {name: cakes-depth-first, label: dfs-ball, params: {balanced: false, reorder: false}}
  - {name: cakes-depth-first, label: dfs-permuted-balanced, params: {balanced: true, reorder: true}}
  - {name: cakes-depth-first, label: dfs-balanced, params: {balanced: true, reorder: false}}
  - {name: cakes-breadth-first, label: bfs-permuted, params: {balanced: false, reorder: true}}
  - {name: cakes-breadth-first, label: bfs-ball, params: {balanced: false, reorder: false}}
  - {name: cakes-breadth-first, label: bfs-permuted-balanced, params: {balanced: true, reorder: true}}
  - {name: cakes-breadth-first, label: bfs-balanced, params: {balanced: true, reorder: false}}
  - {name: cakes-repeated-rnn, label: rnn-permuted, params: {balanced: false, reorder: true}}
  - {name: cakes-repeated-rnn, label: rnn-ball, params: {balanced: false, reorder: false}}
  - {name: cakes-repeated-rnn, label: rnn-permuted-balanced, params: {balanced: true, reorder: true}}
  - {name: cakes-repeated-rnn, label: rnn-balanced, params: {balanced: true, reorder: false}}

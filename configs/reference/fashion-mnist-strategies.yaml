# ../strategies.yaml in brief. Cut: three sizes, to x8 and not x512; 25 queries counted, and at least as many timed.
dataset: fashion-mnist-784-euclidean
multipliers: [1, 2, 8]
k: [10]
modes: [single]
build_threads: 2
timing: {budget_seconds: 0.5, passes: 1, counted_queries: 25}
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

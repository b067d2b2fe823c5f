# The paper's three searches beside words-25.yaml, and its tuning among them. Cut: a query can take a second, so 25
# are timed, once and singly, and the tuning times 25 of its centres.
dataset: words-25
multipliers: [1, 2]
k: [10, 100]
queries: 500
modes: [single]
build_threads: 2
algorithms: [cakes-depth-first, cakes-breadth-first, cakes-repeated-rnn, {name: cakes-paper, params: {centers: 25}}]
tuning: {queries: 100}
timing: {budget_seconds: 0.5, passes: 1, counted_queries: 25}

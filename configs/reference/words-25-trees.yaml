# The paper's three searches beside words-25.yaml. Cut: a query can take a second, so as few as three are timed, once
# and singly, and two are counted.
dataset: words-25
multipliers: [1, 2]
k: [10, 100]
queries: 500
modes: [single]
build_threads: 2
algorithms: [cakes-depth-first, cakes-breadth-first, cakes-repeated-rnn]
tuning: {queries: 100}
timing: {budget_seconds: 0.5, passes: 1, min_queries: 3, counted_queries: 2}

# The paper's tuning up to x4, with its three searches timed again on the same 50 queries. Cut: the tuning times 100 of
# its centres, and queries are single.
dataset: fashion-mnist-784-euclidean
multipliers: [1, 2, 4]
k: [10, 100]
modes: [single]
algorithms: [cakes-depth-first, cakes-breadth-first, cakes-repeated-rnn, {name: cakes-paper, params: {centers: 100}}]
timing: {budget_seconds: 0.25, min_queries: 50}

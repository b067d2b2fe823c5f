# Vectors read as series. DTW is not a metric, so the tree search is held only to the tolerance for rivals.
dataset: {name: manifold, cardinality: 1000, dimensions: 16}
metric: dtw
k: [5]
queries: 100
algorithms: [cakes-sketch, cakes-depth-first, dtaidistance]
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1}

# Vectors read as series.
dataset: {name: manifold, cardinality: 1000, dimensions: 16}
metric: dtw
k: [5]
queries: 100
algorithms: [dtaidistance]
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1}

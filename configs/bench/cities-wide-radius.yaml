# In kilometres. It holds 39 cities on average.
dataset: cities
radius: [20]
modes: [batch]
algorithms: [cakes, scipy-kdtree]
timing: {budget_seconds: 1.2, counted_queries: 0}

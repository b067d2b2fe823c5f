# In kilometres. It holds about ten cities on average.
dataset: cities
radius: [9]
modes: [batch]
algorithms: [cakes, scipy-kdtree]
timing: {budget_seconds: 1.2, counted_queries: 0}

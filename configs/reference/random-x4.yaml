# Carries random.yaml on to x4. Cut: only `auto`, and no further.
dataset: random
multipliers: [4]
k: [10, 100]
queries: 500
build_threads: 2
algorithms: [cakes]
tuning: {queries: 100}
timing: {budget_seconds: 0.5, min_queries: 30, counted_queries: 30}

dataset: words-256
build_threads: 2
algorithms: [cakes, faiss-flat]
timing: {budget_seconds: 1.2, counted_queries: 0}

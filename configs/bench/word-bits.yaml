dataset: word-bits
build_threads: 2
algorithms: [cakes, faiss-binary, usearch-exact]
tuning: {queries: 100}
timing: {budget_seconds: 1.2, counted_queries: 0}

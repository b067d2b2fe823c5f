dataset: words-256
build_threads: 2
algorithms: [cakes, faiss-flat, faiss-panorama, usearch-exact]
tuning: {queries: 16}
timing: {budget_seconds: 1.2, counted_queries: 0}

dataset: photo-sift
build_threads: 2
algorithms: [cakes, linear, faiss-flat, faiss-bytes, hnsw]
timing: {budget_seconds: 1.2, counted_queries: 0}

dataset: fashion-mnist-784-euclidean
build_threads: 2
algorithms: [cakes, linear, faiss-flat, faiss-bytes, hnsw, cakes-depth-first]
timing: {budget_seconds: 1.2, counted_queries: 0}

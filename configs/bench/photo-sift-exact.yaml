dataset: photo-sift
k: [10, 100]
build_threads: 2
algorithms: [cakes, faiss-flat, faiss-bytes, faiss-panorama, usearch-exact, sklearn]
tuning: {queries: 16}
timing: {budget_seconds: 0.4, counted_queries: 0}

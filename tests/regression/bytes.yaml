dataset: {path: bits.npy, metric: euclidean}
k: [10]
queries: 60
algorithms: [faiss-bytes]
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1}

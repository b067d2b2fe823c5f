# Carries the paper's searches and the scans on to x16, to see whether they cross; x16 needs about 20 GB. Cut: as in
# photo-sift-trees.yaml, with k = 10 only and no approximate rival.
dataset: photo-sift
multipliers: [8, 16]
k: [10]
queries: 100
modes: [single]
build_threads: 2
algorithms: [cakes, cakes-depth-first, cakes-breadth-first, cakes-repeated-rnn,
             {name: cakes-paper, params: {centers: 25}}, linear, faiss-flat]
tuning: {queries: 0}
timing: {budget_seconds: 0.5, passes: 1, counted_queries: 25}

# Carries the paper's searches and the scans on to x32, to see whether they cross; x32 needs about 9 GB. Cut: as in
# words-25-trees.yaml, with k = 10 only and no approximate rival.
dataset: words-25
multipliers: [16, 32]
k: [10]
queries: 100
modes: [single]
build_threads: 2
algorithms: [cakes, cakes-depth-first, cakes-breadth-first, cakes-repeated-rnn,
             {name: cakes-paper, params: {centers: 25}}, linear, faiss-flat]
tuning: {queries: 0}
timing: {budget_seconds: 0.5, passes: 1, counted_queries: 25}

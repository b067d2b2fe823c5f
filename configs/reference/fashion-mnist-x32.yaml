# CAKES alone at x16 and x32; x32 needs about 13 GB. Cut: the paper goes on to x512, and has its rivals there too.
dataset: fashion-mnist-784-euclidean
multipliers: [16, 32]
k: [10, 100]
build_threads: 2
algorithms: [cakes, cakes-depth-first, cakes-breadth-first, cakes-repeated-rnn,
             {name: cakes-paper, params: {centers: 100}}]
timing: {budget_seconds: 0.5, min_queries: 50, counted_queries: 50}

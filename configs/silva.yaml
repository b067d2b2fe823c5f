# The paper's SILVA experiment: unaligned ribosomal RNA under Levenshtein distance. The whole set takes many hours.
name: silva
dataset: silva
subsamples: [16000, 64000, 256000, 1024000, all]
k: [10, 100]
queries: 1000
algorithms: [cakes, {name: cakes-depth-first, tree_statistics: true}, cakes-breadth-first, cakes-repeated-rnn,
             cakes-sketch, linear, rapidfuzz]
tuning: {queries: 10}
timing: {budget_seconds: 60, counted_queries: 25}
limits: {job_seconds: off}

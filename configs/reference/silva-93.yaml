# An earlier release of the paper's SILVA, under Levenshtein distance. Cut: subsamples to 18,000 of its 204,065
# sequences, since each job builds its own tree; 40 queries, singly, of which a slow search is timed on 25.
dataset: silva-93
subsamples: [2000, 6000, 18000]
k: [10, 100]
queries: 40
modes: [single]
build_threads: 2
algorithms: [cakes, {name: cakes-depth-first, tree_statistics: true}, cakes-breadth-first, cakes-repeated-rnn,
             linear, rapidfuzz]
tuning: {queries: 5}
timing: {budget_seconds: 1, passes: 1, counted_queries: 25}

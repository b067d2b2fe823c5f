# Stands in for the paper's SILVA: release 93, built by scripts/build_data. Sized to take minutes; every job builds its
# own tree, so adding `all` (204,065 sequences) to the subsamples takes much longer.
name: silva-93
dataset: silva-93
subsamples: [2000, 8000]
k: [10]
queries: 100
modes: [single]
algorithms: [cakes, {name: cakes-depth-first, tree_statistics: true}, cakes-breadth-first, cakes-repeated-rnn,
             cakes-sketch, linear, rapidfuzz, faiss-flat, hnsw, annoy]
tuning: {queries: 10}
timing: {passes: 1, counted_queries: 25}

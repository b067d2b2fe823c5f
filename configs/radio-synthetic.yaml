# Stands in for RadioML: generated signals at 10 dB, built by scripts/build_data. DTW is not a metric, so the three tree
# searches can miss neighbours. Sized to take minutes: the ground truth and dtaidistance need about 5 ms a distance.
name: radio-synthetic
dataset: {name: radio-synthetic, snr: 10}
subsamples: [250, 500]
k: [10]
queries: 25
modes: [single]
algorithms: [cakes, {name: cakes-depth-first, tree_statistics: true}, cakes-breadth-first, cakes-repeated-rnn,
             cakes-sketch, linear, dtaidistance, faiss-flat, hnsw, annoy]
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1, counted_queries: 25}

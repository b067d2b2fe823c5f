# RadioML's stand-in, under dynamic time warping, where the tree searches' recall is measured and not promised. Cut:
# subsamples to 800 of its 2,560 signals at 10 dB, and 25 queries, singly, because the ground truth and dtaidistance
# take 5 ms a distance.
dataset: radio-synthetic
subsamples: [200, 400, 800]
k: [10, 100]
queries: 25
modes: [single]
build_threads: 2
algorithms: [cakes, {name: cakes-depth-first, tree_statistics: true}, cakes-breadth-first, cakes-repeated-rnn,
             linear, dtaidistance]
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1, counted_queries: 25}

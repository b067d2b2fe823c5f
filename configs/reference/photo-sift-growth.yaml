# Growth by new points, up to the whole set in photo-sift.yaml, for the figure that sets it beside growth by noisy
# copies. Cut: as in photo-sift.yaml and photo-sift-trees.yaml, with k = 10 only.
dataset: photo-sift
subsamples: [62500, 125000, 250000, 500000]
k: [10]
queries: 100
modes: [single]
build_threads: 2
algorithms: [cakes, cakes-depth-first, cakes-breadth-first, cakes-repeated-rnn, linear]
tuning: {queries: 0}
timing: {budget_seconds: 0.5, passes: 1, counted_queries: 25}

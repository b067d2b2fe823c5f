# The paper's RadioML experiment: complex signals at 10 dB under dynamic time warping. The file is not downloaded for
# you, and the ground truth of the whole set is about a hundred million distances: days of processor time.
name: radioml
dataset: {name: radioml, snr: 10}
subsamples: [3000, 6000, 12000, 24000, 48000, all]
k: [10, 100]
queries: 1000
algorithms: [cakes, {name: cakes-depth-first, tree_statistics: true}, cakes-breadth-first, cakes-repeated-rnn,
             cakes-sketch, linear, dtaidistance]
tuning: {queries: 0}
timing: {budget_seconds: 60, counted_queries: 25}
limits: {job_seconds: off}

# dtaidistance needs about 5 ms a distance, so it and CAKES answer the same 25 queries once.
dataset: radio-synthetic
subsamples: [1000]
queries: 25
modes: [single]
build_threads: 2
algorithms: [cakes, dtaidistance]
tuning: {queries: 0}
timing: {budget_seconds: off, passes: 1}

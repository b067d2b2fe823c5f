# Stands in for RadioML: generated signals, cut to take minutes. The ground truth needs about 5 ms a distance.
extends: base/costly-stand-in.yaml
dataset: {name: radio-synthetic, snr: 10}
subsamples: [250, 1250]
queries: 25
timing: {budget_seconds: off, passes: 1}

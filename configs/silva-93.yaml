# Stands in for SILVA: release 93, cut from 204,065 sequences to take minutes. Every job builds its own tree.
extends: base/costly-stand-in.yaml
dataset: silva-93
subsamples: [2000, 8000]
queries: 100
timing: {budget_seconds: off, passes: 3}

"""Measures CAKES beside its peers, against the speed targets. `make bench` runs it; see `python -m benchmarks -h`."""

"""Helpers that know nothing of benchmarks, which every other folder may use."""

"""The sketch for Manhattan distance: a byte for the sum of each group of correlated coordinates.

The sums of two points never differ by more than their coordinates do in all.
"""

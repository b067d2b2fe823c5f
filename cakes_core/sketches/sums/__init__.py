"""The sketch for Manhattan distance: a byte for the sum of each group of correlated coordinates.

The sums of two points never differ by more than their coordinates do in all.

Groups are joined two by two, each coordinate with either sign, while that makes the search quicker. A sum is
clamped and rounded, so the limit is widened by the query's rounding and by the most of any row's.
"""

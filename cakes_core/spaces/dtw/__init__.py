"""Dynamic time warping: the least sum of ``|a - b|`` along a warping path. It is not a metric.

- ``diagonals``: the distance, an anti-diagonal at a time, leaving out the cells that are past the cut-off.
- ``space``: the stored series; estimates are float32, reported distances float64.
- ``sketch``: a search that measures the series in the order of a lower bound, and stops when that is out of reach.
"""

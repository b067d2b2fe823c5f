"""The sketch for any metric, as in LAESA: each point's distances to a few *pivots*.

By the triangle inequality, a point is at least as far from the query as their distances to any pivot differ.
"""

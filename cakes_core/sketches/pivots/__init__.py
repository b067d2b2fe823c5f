"""The sketch for any metric, as in LAESA: each point's distances to a few *pivots*.

By the triangle inequality, a point is at least as far from the query as their distances to any pivot differ.

Those distances are kept in float32 under nested boxes, and widened by three times their relative error. Pivots are
chosen one at a time, by how many sampled pairs each rules out.
"""

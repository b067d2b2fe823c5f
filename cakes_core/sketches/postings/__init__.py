"""The sketch for sparse vectors: an inverted index, searched a term at a time and pruned as in MaxScore.

Under every distance, a point's *cost* is a multiple of its size less a *gain* from each column that it shares with the
query. The rarest columns are added up first. The commonest need not be, once the most that they could add is small.
"""

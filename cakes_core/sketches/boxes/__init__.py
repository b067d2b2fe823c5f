"""The sketch for Euclidean, cosine and inner-product distances in few dimensions.

Each point has an *image* in float32 (`bounds`). Sixteen neighbouring images make a *leaf*, and sixteen leaves or nodes
make a *node*, which holds the box around each (`order`, `build`). So one vector measures a whole leaf or node. Points
that are equal may share one image.
"""

"""Writes the manual's tables and charts from the committed results, so that no figure is copied by hand.

A page marks a block with `<!-- made: NAME -->` and `<!-- end -->`, and all between them is replaced.
"""

"""An index is a list of *parts*: blocks of points that never change, each with whatever has been built over it.

Parts hold ascending ranges of ids. Adding makes a new part, removing masks points, and either may then merge parts. A
filter is a mask too. A query runs over the parts in order with one result set, so each starts from the last's reach.

- ``part``: one part, and when to build over it.
- ``mask``, ``share``: some of a part's points, and a part with its mask.
- ``snapshot``: the parts and their masks at one moment. A change makes a new one, so searches need no lock.
- ``filter``: a search among some ids.
- ``merging``: which parts to merge, and doing so.
- ``cutting``: a stream of points into parts that fit in memory.
- ``recipe``: how an index makes a part.
- ``forms``: a space's points as plain values, for merging and saving.
- ``names``: the names that points may have.
- ``graph``: every point's neighbours.
"""

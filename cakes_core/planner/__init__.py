"""What to build over each segment, and which search to use.

- ``planner``: the decision, for one segment.
- ``costs``: the cost model that it goes by.
- ``autotune``: timing the searches.
- ``background``: the thread that builds while searches scan.
- ``filter``: the rule for searching under a mask.
- ``matching``: searches in which each query has its own filter. ``blocks`` does the same for joins and the graph.
- ``snapshot``: an index's segments at one moment. A change makes a new one, so searches need no lock.
- ``graph``: every point's neighbours. ``symmetric`` is its scan.
- ``joins``: every pair within a radius, handed on as it is found. ``pairs`` and ``duplicates`` are made from those.
- ``string_join``: joining strings through a hash table of signatures.
- ``equals``: the repeats and zero vectors that a join need not search.
"""

"""The user's own distance. The searches are compiled once, for all functions, and call out to it by its address.

- ``space``: the points, and the call into Python.
- ``native``: a Numba function on rows of numbers, which is called without Python.
- ``spot_check``: a look for evidence that the function is no metric.
"""

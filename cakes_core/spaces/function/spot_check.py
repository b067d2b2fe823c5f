"""Checking a user's function for symmetry and the triangle inequality, on 22 points of each segment.

Failing proves that the function is not a metric. Passing proves nothing.
"""

from collections.abc import Callable

import numpy as np

# A function may well work in float32, so smaller faults are taken for rounding, and the searches allow for them.
TOLERANCE = 1e-5

_SCATTERED, _CLOSE, _POOL = 14, 8, 200


def find_violation(distance: Callable[[int, int], float], count: int) -> str:
    """Describe points, by id, that show the distance to be no metric. Empty if none were found."""
    pool = np.random.default_rng(0).choice(count, min(count, _POOL), replace=False).tolist()
    # Some functions fail only at short range, so the sample also has one point's nearest.
    close = sorted(pool[_SCATTERED:], key=lambda id_: distance(pool[0], id_))[:_CLOSE]
    ids = sorted(pool[:_SCATTERED] + close)
    table = np.array([[distance(a, b) if a != b else 0.0 for b in ids] for a in ids])

    def show(a: np.intp, b: np.intp) -> str:
        return f"d({ids[a]}, {ids[b]}) = {table[a, b]:.7g}"

    excess = table - table.T * (1 + TOLERANCE)
    if excess.max() > 0:
        a, b = np.unravel_index(excess.argmax(), excess.shape)
        return f"the distance is not symmetric: between points {ids[a]} and {ids[b]}, {show(a, b)} but {show(b, a)}"
    excess = table[:, None, :] - (table[:, :, None] + table[None, :, :]) * (1 + TOLERANCE)
    if excess.max() > 0:
        a, b, c = np.unravel_index(excess.argmax(), excess.shape)
        return (
            f"the distance breaks the triangle inequality: among points {ids[a]}, {ids[b]} and {ids[c]}, "
            f"{show(a, c)} is more than {show(a, b)} plus {show(b, c)}"
        )
    return ""

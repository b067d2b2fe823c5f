"""Hamming distance: the number of places at which two strings of one length, or two rows of integers, differ."""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats


def _reference(query: Any, points: Any, cutoff: float) -> Floats:
    if isinstance(query, str):
        letters = np.frombuffer("".join([query, *points]).encode("utf-32-le"), np.uint32).reshape(-1, len(query))
        query, points = letters[0], letters[1:]
    return np.asarray(np.count_nonzero(points != query, axis=1), dtype=np.float64)


DISTANCES = [Distance("hamming", _reference, ("bits", "strings", "integers"))]

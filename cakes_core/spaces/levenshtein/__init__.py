"""Levenshtein distance: the fewest insertions, deletions and substitutions of code points.

- ``band``: the distance, by Myers's bit-parallel columns within a band that follows the cut-off.
- ``short``: the same without a band, for 16 strings of up to 32 letters.
- ``sliced``: the same for 512 strings at once, by bit slicing.
- ``space``: the stored strings, and which of these measures them.
"""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats


def _reference(query: Any, points: Any, cutoff: float) -> Floats:
    from rapidfuzz.distance import Levenshtein
    from rapidfuzz.process import cdist

    limit = int(cutoff) if cutoff < 2**31 else None
    return np.asarray(cdist([query], points, scorer=Levenshtein.distance, score_cutoff=limit)[0], dtype=np.float64)


DISTANCES = [Distance("levenshtein", _reference, ("strings",), needs="rapidfuzz")]

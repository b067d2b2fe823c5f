"""The points in plain forms. Files hold these, so every later release must read each one as it is read here.

Each form is close to what a space holds today, so its large arrays share their blocks with the space's.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.spaces.bits import BitSpace
from cakes_core.spaces.cosine import CosineSpace
from cakes_core.spaces.dtw.shapes import FLAT, LAST
from cakes_core.spaces.dtw.space import WarpSpace
from cakes_core.spaces.euclidean import EuclideanSpace
from cakes_core.spaces.function.space import FunctionSpace
from cakes_core.spaces.hamming import HammingSpace
from cakes_core.spaces.inner_product import InnerProductSpace
from cakes_core.spaces.jaccard import SetSpace
from cakes_core.spaces.levenshtein.space import LevenshteinSpace
from cakes_core.spaces.norms import NormSpace
from cakes_core.spaces.ragged import Ragged
from cakes_core.spaces.wasserstein import WassersteinSpace

Document = dict[str, Any]
Positions = NDArray[Any] | slice


def describe_points(space: Any, ids: NDArray[np.int32] | None) -> Document:
    """`ids` holds each stored point's own id, or is None if they are stored in the order of their ids."""
    return {**_describe(space), "ids": ids}


def restore_points(stored: Document) -> Any:
    """The points by own id, as `Index` takes them."""
    return _READERS[stored["form"]](stored, slice(None) if stored["ids"] is None else np.argsort(stored["ids"]))


def points_at(space: Any, positions: Positions) -> Any:
    """Some of a space's points, as `Index` takes them. They may share its memory."""
    if isinstance(space, FunctionSpace):
        return [space.objects.points[own_id] for own_id in space.ids[positions].tolist()]
    stored = _describe(space)
    return _READERS[stored["form"]](stored, positions)


def _describe(space: Any) -> Document:
    match space:
        case EuclideanSpace() | CosineSpace() | InnerProductSpace() | NormSpace():
            return {"form": "vectors", "rows": space.rows}
        case BitSpace():
            return {"form": "bits", "rows": space.rows.view(np.uint8), "length": space.dimensions}
        case LevenshteinSpace() | HammingSpace():
            alphabet = np.flatnonzero(space.letter_numbers).astype(np.uint32)
            return {"form": "strings", **_ragged(space.rows), "alphabet": alphabet}
        case SetSpace():
            form = "string-sets" if space.holds_strings else "integer-sets"
            return {"form": form, **_ragged(space.rows), "vocabulary": space.vocabulary}
        case WarpSpace() if space.channel_place != FLAT:
            shape = {"channels": space.channels, "channels_are": "last" if space.channel_place == LAST else "first"}
            return {"form": "channels", **_ragged(space.rows), **shape, "complex": space.is_complex}
        case WarpSpace():
            return {"form": "complex-series" if space.is_complex else "series", **_ragged(space.rows)}
        case WassersteinSpace():
            return {"form": "series", **_ragged(space.rows)}
    raise TypeError(f"{type(space).__name__} has no stored form")


def _ragged(rows: Ragged) -> Document:
    return {"values": rows.values, "starts": rows.starts}


def _rows(stored: Document, positions: Positions) -> list[NDArray[Any]]:
    starts, stops = stored["starts"][:-1][positions].tolist(), stored["starts"][1:][positions].tolist()
    return [stored["values"][start:stop] for start, stop in zip(starts, stops, strict=True)]


def _complex_rows(stored: Document, positions: Positions) -> list[NDArray[Any]]:
    return [row[: len(row) // 2] + 1j * row[len(row) // 2 :] for row in _rows(stored, positions)]


def _read_bits(stored: Document, positions: Positions) -> NDArray[np.bool_]:
    return np.unpackbits(stored["rows"][positions], axis=1, count=stored["length"]).view(np.bool_)


def _read_channels(stored: Document, positions: Positions) -> list[NDArray[Any]]:
    rows = (_complex_rows if stored["complex"] else _rows)(stored, positions)
    series = [row.reshape(stored["channels"], -1) for row in rows]
    return [one.T for one in series] if stored["channels_are"] == "last" else series


def _read_strings(stored: Document, positions: Positions) -> list[str]:
    letters = np.append(np.uint32(0), stored["alphabet"])
    return [letters.take(row).tobytes().decode("utf-32-le", "surrogatepass") for row in _rows(stored, positions)]


def _read_string_sets(stored: Document, positions: Positions) -> list[set[str]]:
    @functools.cache
    def word(number: int) -> str:
        return str(stored["vocabulary"][number].tobytes().partition(b"\xff")[0], "utf-8", "surrogatepass")

    return [set(map(word, row.tolist())) for row in _rows(stored, positions)]


def _read_integer_sets(stored: Document, positions: Positions) -> list[set[int]]:
    integers = stored["vocabulary"].reshape(-1).view("<i8")
    return [set(integers[row].tolist()) for row in _rows(stored, positions)]


_READERS: dict[str, Callable[[Document, Positions], Any]] = {
    "vectors": lambda stored, positions: stored["rows"][positions],
    "bits": _read_bits,
    "strings": _read_strings,
    "string-sets": _read_string_sets,
    "integer-sets": _read_integer_sets,
    "series": _rows,
    "complex-series": _complex_rows,
    "channels": _read_channels,
}

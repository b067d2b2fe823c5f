"""The points in plain forms. Files hold these, so every later release must read each one as it is read here.

Each form is close to what a space holds today, so its large arrays share their blocks with the space's.

- ``vectors``: ``rows``. On a sphere, the latitude is first unless ``longitude_first``.
- ``sparse``: ``columns``, ``values`` and ``starts``, as in CSR, and ``dimensions``.
- ``bits``: ``rows``, as `numpy.packbits` packs them, and ``length``.
- ``integers``: ``rows``, of the type that ``integers`` names.
- ``series``, ``complex-series``: point i is ``values[starts[i] : starts[i + 1]]``, the real parts first.
- ``channels``: likewise, with ``channels`` end to end, the real parts first if ``complex``. ``channels_are`` is
  ``first`` or ``last``, as the series came.
- ``strings``: likewise; a value counts from 1 into ``alphabet``, which holds code points.
- ``integer-sets``, ``string-sets``: likewise; a value is a row of ``vocabulary``: the bytes of an int64, or UTF-8 ended
  by 0xFF. Rows that start with 0xFE are digests of the ``long_members``, which are in order and each ended by 0xFF.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.spaces.sparse import split_entries

Document = dict[str, Any]
Positions = NDArray[Any] | slice

DIGEST_MARK = b"\xfe"  # It starts the digest of a set's long member. UTF-8 never uses it.
_LETTERS_PER_PIECE = 1 << 16


def read_form(form: Document, positions: Positions) -> Any:
    """Read some of the points, as `Index` takes them. They may share the form's memory."""
    return _READERS[form["form"]](form, positions)


def options_of(form: Document) -> Document:
    """The options with which `Index` reads those points as they were first read."""
    keys = {"channels": "channels_are", "dimensions": "dimensions", "longitude_first": "longitude_first"}
    return {option: form.get(key) for option, key in keys.items()} | {"integers": form.get("integers")}


def ragged_form(name: str, rows: Any, **others: Any) -> Document:
    return {"form": name, "values": rows.values, "starts": rows.starts, **others}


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
    starts, stops = stored["starts"][:-1][positions], stored["starts"][1:][positions]
    letters, strings = np.append(np.uint32(0), stored["alphabet"]), []
    # Decoding many strings at once is several times as quick.
    ends = (stops - starts).cumsum()
    cuts = np.flatnonzero(np.diff(ends // _LETTERS_PER_PIECE)) + 1
    for firsts, lengths in zip(np.split(starts, cuts), np.split(stops - starts, cuts), strict=True):
        edges = np.append(0, lengths.cumsum())
        places = np.arange(edges[-1]) + (firsts - edges[:-1]).repeat(lengths)
        text = letters.take(stored["values"].take(places)).tobytes().decode("utf-32-le", "surrogatepass")
        strings += [text[start:stop] for start, stop in itertools.pairwise(edges.tolist())]
    return strings


def _read_string_sets(stored: Document, positions: Positions) -> list[set[str]]:
    vocabulary, spelt_out = stored["vocabulary"], bytes(stored.get("long_members", b"")).split(b"\xff")[:-1]
    first_digest = int(np.count_nonzero(vocabulary[:, 0] < DIGEST_MARK[0]))

    @functools.cache
    def word(number: int) -> str:
        key = vocabulary[number].tobytes()
        plain = spelt_out[number - first_digest] if key.startswith(DIGEST_MARK) else key.partition(b"\xff")[0]
        return str(plain, "utf-8", "surrogatepass")

    return [set(map(word, row.tolist())) for row in _rows(stored, positions)]


def _read_integer_sets(stored: Document, positions: Positions) -> list[set[int]]:
    integers = stored["vocabulary"].reshape(-1).view("<i8")
    return [set(integers[row].tolist()) for row in _rows(stored, positions)]


def _read_sparse(stored: Document, positions: Positions) -> list[NDArray[Any]]:
    starts, stops = stored["starts"][:-1][positions], stored["starts"][1:][positions]
    new_starts = np.append(0, (stops - starts).cumsum())
    places = np.arange(new_starts[-1]) + (starts - new_starts[:-1]).repeat(stops - starts)
    return split_entries(stored["columns"][places], stored["values"][places], new_starts)


_READERS: dict[str, Callable[[Document, Positions], Any]] = {
    "vectors": lambda stored, positions: stored["rows"][positions],
    "integers": lambda stored, positions: stored["rows"][positions],
    "sparse": _read_sparse,
    "bits": _read_bits,
    "strings": _read_strings,
    "string-sets": _read_string_sets,
    "integer-sets": _read_integer_sets,
    "series": _rows,
    "complex-series": _complex_rows,
    "channels": _read_channels,
}

"""Structures as documents, and back. Each declares its layout with `common.layouts.stored`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cakes_core.common.layouts import LAYOUTS, STORED_KEYS
from cakes_core.spaces.vectors import precision_of
from cakes_core.storage.blocks import Document


def _upgraded(stored: Document, old_name: str = "rows", new_name: str = "rows", **added: Any) -> Document:
    fields = {new_name if name == old_name else name: field for name, field in stored["fields"].items()}
    return {"layout": stored["layout"], "version": stored["version"] + 1, "fields": fields | added}


def _without_originals(stored: Document) -> Document:
    rows = stored["fields"]["rows"]
    return _upgraded(stored, originals=np.empty((0, rows.shape[1]), precision_of(rows)))


# A space that is lost takes its tree with it, which may have taken minutes to build. So old spaces are converted.
_UPGRADES: dict[tuple[str, int], Callable[[Document], Document]] = {
    ("unordered-space", 1): lambda stored: stored["fields"]["inner"],
    ("euclidean-space", 1): _upgraded,
    ("norm-space", 1): _upgraded,
    ("cosine-space", 1): lambda stored: _upgraded(stored, "inverse_norms", "placings"),
    ("cosine-space", 2): _without_originals,
    ("correlation-space", 1): _without_originals,
    ("inner-product-space", 1): lambda stored: _upgraded(stored, "lifts", "placings"),
    ("inner-product-space", 2): _upgraded,
    ("hamming-space", 1): lambda stored: _upgraded(stored, "strings"),
    ("set-space", 1): lambda stored: _upgraded(stored, "sets"),
    ("set-space", 2): lambda stored: _upgraded(stored, long_members=np.empty(0, np.uint8)),
    ("wasserstein-space", 1): lambda stored: _upgraded(stored, "samples"),
    ("levenshtein-space", 1): lambda stored: _upgraded(stored, "strings"),
    ("dtw-space", 1): lambda stored: _upgraded(stored, "series", channels=1, channel_place=0),
    ("haversine-space", 1): lambda stored: _upgraded(stored, latitude_column=0),
    ("vector-sketch", 3): lambda stored: _upgraded(stored, equal_starts=stored["fields"]["follower_starts"][1:]),
}


class _UnknownLayoutError(Exception):
    pass


def describe_structure(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    name, version = LAYOUTS[type(value)]
    fields = zip(STORED_KEYS[type(value)], map(describe_structure, value), strict=True)
    return {"layout": name, "version": version, "fields": dict(fields)}


def restore_structure(stored: Any) -> Any:
    """Rebuild a stored structure. Returns None if any part of it has a layout that this release does not use."""
    try:
        return _restore(stored, {layout: kind for kind, layout in LAYOUTS.items()})
    except _UnknownLayoutError:
        return None


def _restore(stored: Any, kinds: dict[tuple[str, int], Any]) -> Any:
    if not isinstance(stored, dict):
        return stored
    while upgrade := _UPGRADES.get((stored["layout"], stored["version"])):
        stored = upgrade(stored)
    kind = kinds.get((stored["layout"], stored["version"]))
    if kind is None or stored["fields"].keys() != set(STORED_KEYS[kind]):
        raise _UnknownLayoutError
    return kind(*(_restore(stored["fields"][key], kinds) for key in STORED_KEYS[kind]))

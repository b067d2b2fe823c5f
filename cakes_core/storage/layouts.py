"""The internal structures that are stored, each under a lasting name and a layout version.

Raise a version whenever the structure's fields, their types or their meaning change (a constant that shapes its arrays,
an error bound that it holds), then run ``make index-fixtures``. Older files still open: the structure is rebuilt.
"""

from collections.abc import Callable
from typing import Any

from cakes_core.sketches.bits.search import BitSketch
from cakes_core.sketches.boxes.bounds import BoxFrame
from cakes_core.sketches.boxes.build import BoxSketch
from cakes_core.sketches.columns import Columns
from cakes_core.sketches.series.envelope import EnvelopeSketch
from cakes_core.sketches.strings.grams import GramSketch
from cakes_core.sketches.vectors.cells import Cells
from cakes_core.sketches.vectors.frame import Frame, Rotation
from cakes_core.sketches.vectors.layout import VectorSketch
from cakes_core.sketches.vectors.strips import Strips
from cakes_core.sketches.vectors.tables import Table
from cakes_core.spaces.bits import BitSpace
from cakes_core.spaces.cosine import CosineSpace
from cakes_core.spaces.dtw.shapes import FLAT
from cakes_core.spaces.dtw.space import WarpSpace
from cakes_core.spaces.euclidean import EuclideanSpace
from cakes_core.spaces.hamming import HammingSpace
from cakes_core.spaces.inner_product import InnerProductSpace
from cakes_core.spaces.jaccard import SetSpace
from cakes_core.spaces.levenshtein.space import LevenshteinSpace
from cakes_core.spaces.norms import NormSpace
from cakes_core.spaces.ragged import Ragged
from cakes_core.spaces.wasserstein import WassersteinSpace
from cakes_core.storage.blocks import Document
from cakes_core.tree.layout import Tree

LAYOUTS: dict[Any, tuple[str, int]] = {
    Tree: ("tree", 1),
    Ragged: ("ragged-rows", 1),
    EuclideanSpace: ("euclidean-space", 2),
    CosineSpace: ("cosine-space", 2),
    InnerProductSpace: ("inner-product-space", 2),
    NormSpace: ("norm-space", 2),
    BitSpace: ("bit-space", 1),
    HammingSpace: ("hamming-space", 2),
    SetSpace: ("set-space", 2),
    WassersteinSpace: ("wasserstein-space", 2),
    LevenshteinSpace: ("levenshtein-space", 2),
    WarpSpace: ("dtw-space", 2),
    GramSketch: ("gram-sketch", 3),
    BitSketch: ("bit-sketch", 1),
    Columns: ("bit-columns", 1),
    BoxSketch: ("box-sketch", 1),
    BoxFrame: ("box-sketch-frame", 1),
    EnvelopeSketch: ("envelope-sketch", 2),
    VectorSketch: ("vector-sketch", 3),
    Frame: ("vector-sketch-frame", 2),
    Rotation: ("vector-sketch-rotation", 2),
    Cells: ("vector-sketch-cells", 1),
    Strips: ("vector-sketch-strips", 2),
    Table: ("vector-sketch-table", 2),
}


def _upgraded(stored: Document, old_name: str = "rows", new_name: str = "rows", **added: Any) -> Document:
    fields = {new_name if name == old_name else name: field for name, field in stored["fields"].items()}
    return {"layout": stored["layout"], "version": 2, "fields": fields | added}


# A space that is lost takes its tree with it, which may have taken minutes to build. So old spaces are converted.
_UPGRADES: dict[tuple[str, int], Callable[[Document], Document]] = {
    ("unordered-space", 1): lambda stored: stored["fields"]["inner"],
    ("euclidean-space", 1): _upgraded,
    ("norm-space", 1): _upgraded,
    ("cosine-space", 1): lambda stored: _upgraded(stored, "inverse_norms", "placings"),
    ("inner-product-space", 1): lambda stored: _upgraded(stored, "lifts", "placings"),
    ("hamming-space", 1): lambda stored: _upgraded(stored, "strings"),
    ("set-space", 1): lambda stored: _upgraded(stored, "sets"),
    ("wasserstein-space", 1): lambda stored: _upgraded(stored, "samples"),
    ("levenshtein-space", 1): lambda stored: _upgraded(stored, "strings"),
    ("dtw-space", 1): lambda stored: _upgraded(stored, "series", channels=1, channel_place=FLAT),
}


class _UnknownLayoutError(Exception):
    pass


def describe_structure(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    name, version = LAYOUTS[type(value)]
    fields = zip(value._fields, map(describe_structure, value), strict=True)  # type: ignore[attr-defined]
    return {"layout": name, "version": version, "fields": dict(fields)}


def restore_structure(stored: Any) -> Any:
    """Returns None if any part of it has a layout that this release does not use."""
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
    if kind is None or stored["fields"].keys() != set(kind._fields):
        raise _UnknownLayoutError
    return kind(**{name: _restore(field, kinds) for name, field in stored["fields"].items()})

"""Compiling ahead of time, by searching a few made-up points of each kind that a distance takes."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cakes_core.choice.catalogue import ALGORITHMS
from cakes_core.choice.prospects import tree_can_prune
from cakes_core.index import Index
from cakes_core.parts.graph import measure_selves
from cakes_core.spaces.registry import METRICS, canonical_metric


def warm_up(*metrics: str) -> None:
    """Compile every search under these distances, or under all the built-in ones, and cache it for later processes."""
    for metric in [canonical_metric(metric) for metric in metrics] or METRICS:
        for points in _KINDS[metric]() if metric in _KINDS else _numbers():
            part = Index(points, metric, threads=1)._part
            space = part.catalogue.space
            query = space.check_queries(points[:1])
            for algorithm in ALGORITHMS if part.catalogue.family else ALGORITHMS[1:]:
                part.searcher(algorithm).nearest(query, 1, 1)
                part.searcher(algorithm, for_radius=True).within(query, 0.0, 1)
            measure_selves(space, np.zeros(1, np.int32))
            if not part.catalogue.family:
                tree_can_prune(space, 1, 1)


def _numbers() -> Iterator[Any]:
    rows = np.random.default_rng(0).random((300, 24)).repeat(2, axis=0)  # Duplicates have kernels of their own.
    for dtype in (np.float32, np.float64):
        yield from (rows.astype(dtype), rows[:, :3].astype(dtype))  # So do few dimensions.


def _vectors() -> Iterator[Any]:
    yield from _numbers()
    whole = np.random.default_rng(0).integers(100, size=(300, 24)).repeat(2, axis=0)
    yield from (whole, -whole, whole / 2)  # Stored as uint8, int8 and float16.


def _strings() -> Iterator[Any]:
    for letters in (100, 400):  # A letter takes a byte, or four.
        yield [chr(letter) * 2 for letter in range(letters)]


def _bits() -> Iterator[Any]:
    yield np.eye(64, dtype=np.bool_)


_KINDS: dict[str, Callable[[], Iterator[Any]]] = {
    **dict.fromkeys(("euclidean", "cosine", "inner-product", "manhattan", "chebyshev"), _vectors),
    "levenshtein": _strings,
    "hamming": lambda: itertools.chain(_bits(), _strings()),
    "jaccard": lambda: itertools.chain(_bits(), [[{member} for member in range(64)]]),
}

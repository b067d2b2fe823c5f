"""Runbooks, in the format of big-ann-benchmarks' streaming track: numbered steps that insert, delete and search."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_bench.common.errors import InputError
from cakes_bench.common.naming import listed, unknown
from cakes_bench.config.yaml import read_yaml

SLIDING_WINDOW = "sliding-window"
_SLIDES = 10
_MOST_BYTES, _MOST_VALUES = 4 << 20, 1_000_000
_KEYS = {
    "insert": ("start", "end"),
    "delete": ("start", "end"),
    "replace": ("tags_start", "tags_end", "ids_start", "ids_end"),
    "search": (),
}


class Step(NamedTuple):
    """One step of a runbook. A point is known by its tag, which is its row in the data unless it was replaced."""

    operation: Literal["insert", "delete", "replace", "search"]
    tags: range = range(0)
    rows: range = range(0)  # of the data, that those tags get


class Runbook(NamedTuple):
    steps: list[Step]

    @classmethod
    def load(cls, name: str, dataset: str, cardinality: int, k: int) -> "Runbook":
        """Load a runbook, and check each step against the points that will be in the index by then."""
        book = cls(list(_sliding_window(cardinality) if name == SLIDING_WINDOW else _read(Path(name), dataset)))
        live = np.zeros(cardinality, bool)
        for number, (operation, tags, rows) in enumerate(book.steps, 1):
            if (end := max(tags.stop, rows.stop)) > cardinality:
                problem = f"reaches row {end:,}, but there are {cardinality:,} points. With --queries, none is held out"
            elif operation == "search":
                problem = f"searches {live.sum()} points, and k is {k}" * bool(live.sum() < k)
            elif operation == "insert":
                problem = "inserts points that are there already" * bool(live[tags.start : tags.stop].any())
            else:
                problem = f"{operation}s points that are not there" * (not live[tags.start : tags.stop].all())
            if problem:
                raise InputError(f"{name}: step {number} {problem}")
            live[tags.start : tags.stop] = operation != "delete"
        if not any(step.operation == "search" for step in book.steps):
            raise InputError(f"{name}: no step searches")
        return book

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr(self.steps).encode()).hexdigest()

    @property
    def sizes(self) -> NDArray[np.int64]:
        """How many points there are after each step."""
        return np.cumsum([len(tags) * {"insert": 1, "delete": -1}.get(kind, 0) for kind, tags, _ in self.steps])

    def fullest_search(self) -> NDArray[np.int64]:
        """The rows of the data that are live at the search with the most points."""
        last = np.argmax(self.sizes * [step.operation == "search" for step in self.steps])
        by_tag = np.full(max(step.tags.stop for step in self.steps), -1)
        for _, tags, rows in self.steps[:last]:
            by_tag[tags.start : tags.stop] = np.arange(rows.start, rows.stop) if rows else -1
        return np.asarray(by_tag[by_tag >= 0])


def _sliding_window(cardinality: int) -> Iterator[Step]:
    """The built-in runbook: insert half of the points, then replace them with the other half, oldest first.

    There is a search after the first insert, and after each tenth is replaced.
    """
    half = cardinality // 2
    yield from (Step("insert", range(half), range(half)), Step("search"))
    for slide in range(_SLIDES):
        if old := range(half * slide // _SLIDES, half * (slide + 1) // _SLIDES):
            new = range(old.start + half, old.stop + half)
            yield from (Step("insert", new, new), Step("delete", old), Step("search"))


def _read(path: Path, dataset: str) -> Iterator[Step]:
    books = read_yaml(path, _MOST_BYTES, _MOST_VALUES)
    by_name = {str(name).casefold(): book for name, book in books.items()}
    book = by_name.get(dataset.casefold()) if len(books) != 1 else next(iter(books.values()))
    if not isinstance(book, dict):
        raise InputError(f"{path}: has no steps under {dataset!r}, only {listed(list(map(str, books)), 8, repr)}")
    steps = {int(key): step for key, step in book.items() if str(key).isdecimal()}
    for number in range(1, len(steps) + 1):
        if not isinstance(steps.get(number), dict):
            raise InputError(
                f"{path}: step {number} is missing; steps are numbered from 1, and each has an `operation`"
            )
        try:
            yield _step({str(key).lower(): value for key, value in steps[number].items()})
        except ValueError as error:
            raise InputError(f"{path}: step {number}: {error}") from None


def _step(given: dict[str, Any]) -> Step:
    operation: Any = str(given.get("operation")).strip().lower()
    if operation not in _KEYS:
        raise ValueError(unknown("operation", given.get("operation"), _KEYS))
    edges = [given.get(key) for key in _KEYS[operation]]
    for key, edge in zip(_KEYS[operation], edges, strict=True):
        if type(edge) is not int or edge < 0:
            raise ValueError(f"`{key}` should be a whole number, got {edge!r:.40}")
    spans = [range(*edges[place : place + 2]) for place in range(0, len(edges), 2)]  # type: ignore[arg-type]
    if not all(spans):
        raise ValueError("it must end after it starts")
    if operation == "replace" and spans[0].stop - spans[0].start != spans[1].stop - spans[1].start:
        raise ValueError("it must have as many ids as tags")
    return Step(operation, *spans * (2 if operation == "insert" else 1))

"""All that an index is, and its record as a document."""

import json
import warnings
from collections.abc import Iterable, Mapping, Set
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cakes_core.spaces.registry import canonical_metric
from cakes_core.storage.blocks import Document, from_pickle, pack, to_pickle, unpack
from cakes_core.storage.file import MappedFile, read_file, write_file
from cakes_core.storage.layouts import describe_structure, restore_structure
from cakes_core.storage.points import describe_points, restore_points
from cakes_core.tuning import Trial, Tuning

_TRIAL_KEYS = ("algorithm", "mode", "qps", "queries", "dropped")


class Contents(NamedTuple):
    """A space, tree or sketch that is None has yet to be built. `points` is there only when the space is not."""

    metric: Any
    options: dict[str, Any]  # Keyword arguments of `Index`.
    tunings: list[Tuning]
    names: tuple[str, ...] | None
    space: Any
    tree: Any
    sketch: Any
    points: Any = None


def save_contents(path: Path, contents: Contents) -> None:
    if callable(contents.metric):
        raise TypeError(
            f"an index under your own function ({canonical_metric(contents.metric)}) cannot be saved, "
            "since an index file holds no code: pickle it instead"
        )
    write_file(path, pack(_describe(contents)))


def load_contents(path: Path, memory_map: bool) -> tuple[Contents, MappedFile | None]:
    packed, mapped = read_file(path, memory_map)
    try:
        document = unpack(packed)
        canonical_metric(document["metric"])
        return _restore(document, str(path)), mapped
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} holds what this release cannot read, and may need a newer one: {error!r}") from error


def pickle_contents(contents: Contents) -> dict[str, Any]:
    """Under a user's function, that and the points are left to pickle, and the space is made again from them."""
    if not callable(contents.metric):
        return {"document": to_pickle(_describe(contents))}
    points = getattr(contents.space, "inner", contents.space).objects.points
    document = _describe(contents._replace(metric=None, space=None))
    return {"document": to_pickle(document), "function": contents.metric, "points": points}


def unpickle_contents(state: dict[str, Any]) -> Contents:
    contents = _restore(from_pickle(*state["document"]), "the pickled index")
    return contents._replace(metric=state["function"], points=state["points"]) if "function" in state else contents


def check_names(names: Iterable[str], count: int) -> tuple[str, ...]:
    if isinstance(names, str | Set | Mapping) or not isinstance(names, Iterable):
        raise TypeError(f"names must be a list of strings, got {type(names).__name__}")
    listed = tuple(names)
    if len(listed) != count:
        raise ValueError(f"there are {len(listed):,} names for {count:,} points")
    for row, name in enumerate(listed):
        if not isinstance(name, str):
            raise TypeError(f"names must be strings, got {type(name).__name__} in row {row}")
    return listed


def _describe(contents: Contents) -> Document:
    return {
        "metric": contents.metric,
        "options": contents.options,
        "points": contents.space and describe_points(contents.space, contents.tree.ids),
        "names": contents.names and np.frombuffer(json.dumps(contents.names).encode(), np.uint8),
        "tunings": [_describe_tuning(tuning) for tuning in contents.tunings],
        "derived": {part: describe_structure(getattr(contents, part)) for part in ("space", "tree", "sketch")},
    }


def _restore(document: Document, name: str) -> Contents:
    derived = {part: stored for part in ("space", "tree", "sketch") if (stored := document["derived"].get(part))}
    space, tree, sketch = (restore_structure(derived.get(part)) for part in ("space", "tree", "sketch"))
    points = None
    if document["points"] and not (space and tree):
        # The space is in the tree's order, and the sketch describes both, so they stand or fall together.
        space, tree, sketch, points = None, None, None, restore_points(document["points"])
    if not tree or ("sketch" in derived and not sketch):
        message = f"{name} is from another release, so its {'sketch' if tree else 'tree'} is rebuilt: save it again"
        warnings.warn(message, stacklevel=4)
    names = None if document["names"] is None else tuple(json.loads(document["names"].tobytes()))
    tunings = [_restore_tuning(stored) for stored in document["tunings"]]
    return Contents(document["metric"], document["options"], tunings, names, space, tree, sketch, points)


def _describe_tuning(tuning: Tuning) -> Document:
    trials = [{key: getattr(trial, key) for key in _TRIAL_KEYS} for trial in tuning.trials]
    return {"k": tuning.k, "single": tuning.single, "batch": tuning.batch, "trials": trials}


def _restore_tuning(stored: Document) -> Tuning:
    trials = tuple(Trial(**{key: trial[key] for key in _TRIAL_KEYS}) for trial in stored["trials"])
    return Tuning(stored["k"], stored["single"], stored["batch"], trials)

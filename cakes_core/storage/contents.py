"""All that an index is, and its record as a document."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cakes_core.common.memory import available_memory
from cakes_core.parts.forms import describe_points, restore_points
from cakes_core.parts.mask import mask_without
from cakes_core.parts.part import Names
from cakes_core.parts.recipe import Recipe, with_flaw
from cakes_core.parts.share import Share
from cakes_core.parts.snapshot import Snapshot
from cakes_core.spaces.function.space import FunctionSpace
from cakes_core.spaces.registry import canonical_metric, make_space
from cakes_core.storage.blocks import Document, from_pickle, to_pickle, unpack
from cakes_core.storage.file import DamageError, SavedFile, write_file
from cakes_core.storage.layouts import describe_structure, restore_structure
from cakes_core.storage.names import describe_names, restore_names
from cakes_core.storage.unread import UnreadBlocks, harmless_arrays, holding
from cakes_core.tuning import Trial, Tuning

_DERIVED = ("space", "tree", "sketch")
_TRIAL_KEYS = ("algorithm", "mode", "qps", "queries", "dropped")


class Contents(NamedTuple):
    recipe: Recipe
    columns: tuple[str, ...] | None
    snapshot: Snapshot


def save_contents(path: Path, contents: Contents, names: Sequence[Names]) -> None:
    """`names` has those of each part."""
    check_savable(contents.recipe)
    write_file(path, _describe(contents, names))


def check_savable(recipe: Recipe) -> None:
    if callable(recipe.metric):
        raise TypeError(
            f"an index under your own function ({canonical_metric(recipe.metric)}) cannot be saved, "
            "since an index file holds no code: pickle it instead"
        )


def read_document(
    file: SavedFile, wanted: Callable[[int], bool] = lambda _: True, full_check: bool | None = True
) -> Document:
    """The listing, with the records of the parts that are wanted, by their number. The others are not read.

    With None, they are checked in full if they fit in memory.
    """
    document = unpack(file.listing())
    if file.version == 1:
        return _from_first_version(document)
    entries = [entry for number, entry in enumerate(document["parts"]) if wanted(number)]
    if full_check is None:
        full_check = sum(entry["record"]["size"] for entry in entries) <= available_memory()
    return {**document, "parts": [_read_part(file, entry, full_check or not file.is_mapped) for entry in entries]}


def _read_part(file: SavedFile, entry: Document, full_check: bool) -> Document:
    packed, sections = file.record(entry["record"])
    record = unpack(packed)
    if full_check:
        file.check(sections)
        return {**entry, "record": record}
    space, sketch = (restore_structure(record["derived"][name]) for name in ("space", "sketch"))
    is_spared = holding(harmless_arrays(space, sketch))
    file.check(section for section in sections if not is_spared(section))
    return {**entry, "record": record, "unread": UnreadBlocks(file, list(filter(is_spared, sections)))}


def load_contents(
    path: Path, memory_map: bool, threads: int | None, full_check: bool | None
) -> tuple[Contents, SavedFile | None]:
    """Also returns the file, if the contents are mapped from it."""
    file, is_kept = SavedFile(path, memory_map), False
    try:
        document = read_document(file, full_check=full_check)
        contents = restore_contents(document, recipe_in(document, threads), str(path))
        is_kept = file.is_mapped
        return contents, file if is_kept else None
    except DamageError as error:
        raise ValueError(str(error)) from None
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} holds what this release cannot read, and may need a newer one: {error!r}") from error
    finally:
        if not is_kept:
            file.close()


def pickle_contents(contents: Contents) -> dict[str, Any]:
    """Under a user's function, that and each part's objects are left to pickle, and the spaces are made again."""
    function, spaces = contents.recipe.metric, contents.snapshot.spaces()
    document = _describe(contents, [part.names for part, _ in contents.snapshot.shares])
    state = {"document": to_pickle({**document, "parts": list(document["parts"])})}
    if callable(function):
        objects = [(space.objects.points, space.flaw()) for space in spaces if isinstance(space, FunctionSpace)]
        return {**state, "function": function, "objects": objects}
    return state


def unpickle_contents(state: dict[str, Any], threads: int | None) -> Contents:
    document = from_pickle(*state["document"])
    if state["document"][0] == 1:
        document = _from_first_version(document)
    recipe = recipe_in(document, threads, state.get("function"))
    if "function" in state:
        for entry, (points, flaw) in zip(
            document["parts"], state.get("objects") or [(state["points"], "")], strict=True
        ):
            entry["space"] = with_flaw(make_space(recipe.metric, points), flaw)
    return restore_contents(document, recipe, "the pickled index")


def recipe_in(document: Document, threads: int | None, function: Any = None) -> Recipe:
    metric = canonical_metric(document["metric"]) if function is None else function
    return Recipe(metric, document["options"], threads, document.get("part_limit"))


def restore_contents(document: Document, recipe: Recipe, name: str) -> Contents:
    lost: set[str] = set()
    shares = [_restore_share(entry, recipe, lost) for entry in document["parts"]]
    if lost:
        what = "sketch" if lost == {"sketch"} else "tree"
        warnings.warn(f"{name} is from another release, so its {what} is rebuilt: tune and save it again", stacklevel=4)
    columns = tuple(document["columns"]) if document.get("columns") else None
    next_id = document["next_id"] or shares[0].part.size
    return Contents(recipe, columns, Snapshot(shares, next_id))


def _from_first_version(document: Document) -> Document:
    """It had one part, whose keys stood among the index's, and it did not say how many points it held."""
    entry = {"first_id": 0, "removed": None, "record": {**document, "offsets": None}}
    return {**document, "next_id": None, "parts": [entry]}


def _describe(contents: Contents, names: Iterable[Names]) -> Document:
    recipe, columns, snapshot = contents
    return {**describe_listing(recipe, columns, snapshot.next_id), "parts": map(describe_share, snapshot.shares, names)}


def describe_listing(recipe: Recipe, columns: tuple[str, ...] | None, next_id: int) -> Document:
    """All but its parts."""
    return {
        "metric": None if callable(recipe.metric) else recipe.metric,
        "options": recipe.options,
        "columns": columns,
        "next_id": next_id,
        "part_limit": recipe.part_limit,
    }


def describe_share(share: Share, names: Names) -> Document:
    part, mask = share
    part.check()  # Or damage would get a new checksum.
    tunings, built = list(part.tunings.values()), part.catalogue
    space = None if isinstance(built.space, FunctionSpace) else built.space
    record = {
        "points": space and describe_points(space, built.points.ids if built.tree and built.reorder else None),
        "offsets": built.points.offsets if len(built.points.offsets) else None,
        **describe_names(names),
        "tunings": [_describe_tuning(tuning) for tuning in tunings],
        "derived": dict(zip(_DERIVED, map(describe_structure, (space, built.tree, built.sketch)), strict=True)),
    }
    removed = mask and np.flatnonzero(~mask.allowed).astype(np.int32)
    ids = {"first_id": built.points.first_id, "last_id": part.last_id, "count": part.size, "removed": removed}
    return {**ids, "record": record}


def _restore_share(entry: Document, recipe: Recipe, all_lost: set[str]) -> Share:
    """Adds to `all_lost` the structures that must be built again."""
    record = entry["record"]
    built = {name: restore_structure(stored) for name in _DERIVED if (stored := record["derived"].get(name))}
    lost = {name for name, structure in built.items() if structure is None}
    all_lost |= lost
    if "space" in entry:
        is_reordered = built.get("tree") and recipe.options["reorder"]
        built["space"] = entry["space"].reordered(built["tree"].ids) if is_reordered else entry["space"]
    elif lost & {"space", "tree"}:
        # The space is in the tree's order, and the sketch describes the space, so they stand or fall together.
        if "unread" in entry:
            entry["unread"].check()
        points, channels = restore_points(record["points"]), record["points"].get("channels_are")
        built = {"space": make_space(recipe.metric, points, recipe.options["window"], channels)}
    names = restore_names(record)
    tunings = map(_restore_tuning, record["tunings"])
    part = recipe.part(
        built["space"], entry["first_id"], record["offsets"], names, tunings, built.get("tree"), built.get("sketch")
    )
    if recipe.part_limit or "unread" in entry:
        part.settle(entry.get("unread"))
    return Share(part, None if entry["removed"] is None else mask_without(part.size, entry["removed"]))


def _describe_tuning(tuning: Tuning) -> Document:
    trials = [{key: getattr(trial, key) for key in _TRIAL_KEYS} for trial in tuning.trials]
    return {"k": tuning.k, "single": tuning.single, "batch": tuning.batch, "trials": trials}


def _restore_tuning(stored: Document) -> Tuning:
    trials = tuple(Trial(**{key: trial[key] for key in _TRIAL_KEYS}) for trial in stored["trials"])
    return Tuning(stored["k"], stored["single"], stored["batch"], trials)

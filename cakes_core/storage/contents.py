"""Converting a whole index to a document, and back.

The listing's keys:

- ``metric``, ``options``, ``columns``: the distance, the other arguments of `Index`, and any titles.
- ``schema``: the attributes' titles, each with its `ColumnType`. It is absent before version 3.
- ``next_id``: how many ids have been given out.
- ``part_limit``: the most points that a merge may put in one segment; null or absent if there is no limit.
- ``parts``: in order of id, each with ``first_id``, ``last_id``, ``count``, ``removed`` (local ids, or null) and
  ``record`` (``start``, ``size``, and ``checksum`` in hexadecimal). Removed points are left out when a file is written,
  so only an older file, or the made-up point of an empty index, has any ``removed``.

A segment's keys:

- ``points``: ``ids`` gives each stored point's local id (null if in order), and ``form`` is one of `spaces.forms`.
- ``offsets``: by local id, each point's id less ``first_id``; null if no id is skipped.
- ``names``: by local id, as the bytes of a JSON list; or null. With ``name_starts``, name i is
  ``names[name_starts[i] : name_starts[i + 1] - 1]``.
- ``attributes``, ``postings``: by local id, if there are any. A column may be of a narrower type than the schema's.
- ``tunings``, ``derived``: what was tuned and built. Each structure carries its `@stored` name and version.
"""

import itertools
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cakes_core.attributes.schema import restore_schema
from cakes_core.common.memory import available_memory
from cakes_core.planner.filter import Entry
from cakes_core.planner.planner import Planner
from cakes_core.planner.snapshot import Snapshot, purged
from cakes_core.segments.recipe import Recipe
from cakes_core.segments.segment import Names
from cakes_core.segments.view import SegmentView
from cakes_core.spaces.forms import options_of, read_form
from cakes_core.spaces.function.space import FunctionSpace, unmeasured_space
from cakes_core.spaces.registry import canonical_metric, make_space, space_factory
from cakes_core.storage.attributes import describe_attributes, restore_attributes
from cakes_core.storage.blocks import Document, from_pickle, to_pickle, unpack
from cakes_core.storage.file import DamageError, SavedFile, write_file
from cakes_core.storage.layouts import describe_structure, restore_structure
from cakes_core.storage.names import describe_names, restore_names
from cakes_core.storage.paging import FilePager, harmless_arrays, holding
from cakes_core.tuning import Trial, Tuning

_DERIVED = ("space", "tree", "sketch")
_TRIAL_KEYS = ("algorithm", "mode", "qps", "queries", "dropped")


def save_snapshot(path: Path, snapshot: Snapshot, names: Iterable[Names] | None = None) -> None:
    check_savable(snapshot.recipe)
    write_file(path, _describe(snapshot, names or snapshot.names_by_segment()))


def check_savable(recipe: Recipe) -> None:
    if callable(recipe.metric):
        raise TypeError(
            f"an index under your own function ({canonical_metric(recipe.metric)}) cannot be saved, "
            "since an index file holds no code: pickle it instead"
        )


def read_document(
    file: SavedFile, wanted: Callable[[int], bool] = lambda _: True, full_check: bool | None = True
) -> Document:
    """Read the listing, and the records of the segments whose numbers are `wanted`. The others are not read.

    Every byte of those records is checked, unless `full_check` is False.
    """
    document = unpack(file.listing())
    space_factory(canonical_metric(document["metric"]))  # Its layout must be known.
    if file.version == 1:
        return _from_first_version(document)
    entries = [entry for number, entry in enumerate(document["parts"]) if wanted(number)]
    is_quick = full_check is not None and not full_check
    is_paged = file.is_mapped and (is_quick or sum(entry["record"]["size"] for entry in entries) > available_memory())
    return {**document, "parts": [_read_segment(file, entry, is_paged, is_quick) for entry in entries]}


def _read_segment(file: SavedFile, entry: Document, is_paged: bool, is_quick: bool) -> Document:
    packed, sections = file.record(entry["record"])
    record = unpack(packed)
    if not is_paged:
        file.check(sections)
        return {**entry, "record": record}
    space, sketch = (restore_structure(record["derived"][name]) for name in ("space", "sketch"))
    is_spared = holding(harmless_arrays(space, sketch))
    pager = FilePager(file, list(filter(is_spared, sections)), entry["count"])
    if not is_quick:
        pager.check()
    file.check(section for section in sections if not is_spared(section))
    return {**entry, "record": record, "pager": pager}


def load_snapshot(
    path: Path, memory_map: bool, threads: int | None, full_check: bool | None
) -> tuple[Snapshot, SavedFile | None]:
    """Open a saved index. Returns its snapshot, and the open file if the snapshot is mapped from it."""
    file, is_kept = SavedFile(path, memory_map), False
    try:
        document = read_document(file, full_check=full_check)
        snapshot = restore_snapshot(document, recipe_in(document, threads), str(path))
        is_kept = file.is_mapped
        return snapshot, file if is_kept else None
    except DamageError as error:
        raise ValueError(str(error)) from None
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} holds what this release cannot read, and may need a newer one: {error!r}") from error
    finally:
        if not is_kept:
            file.close()


def pickle_snapshot(snapshot: Snapshot) -> dict[str, Any]:
    """Return the state to pickle.

    A user's function and its points are left for pickle to handle, and their spaces are made again on loading.
    """
    snapshot = snapshot.purged()
    recipe, document = snapshot.recipe, _describe(snapshot, snapshot.names_by_segment())
    state = {"document": to_pickle({**document, "parts": list(document["parts"])}), "threads": recipe.threads}
    if callable(recipe.metric):
        held = [space.objects for space in snapshot.spaces() if isinstance(space, FunctionSpace)]
        # After its colon, a violation gives distances between points that may have been removed since.
        objects = [(one.points, one.violation.partition(":")[0]) for one in held]
        return {**state, "function": recipe.metric, "assume_metric": recipe.assume_metric, "objects": objects}
    return state


def unpickle_snapshot(state: dict[str, Any]) -> Snapshot:
    document = from_pickle(*state["document"])
    if state["document"][0] == 1:
        document = _from_first_version(document)
    recipe = recipe_in(document, state["threads"], state.get("function"))
    if "function" not in state:
        space_factory(recipe.metric)
    else:
        recipe = recipe._replace(assume_metric=state.get("assume_metric", False))
        objects = state.get("objects") or [(state["points"], "")]
        for entry, (points, violation) in zip(document["parts"], objects, strict=True):
            is_empty = entry["removed"] is not None and len(entry["removed"]) == len(points)
            function = state["function"]
            space = unmeasured_space(function, points[0]) if is_empty else make_space(function, points, {})
            entry["space"] = space.with_violation(violation)
    return restore_snapshot(document, recipe, "the pickled index")


def recipe_in(document: Document, threads: int | None, function: Any = None) -> Recipe:
    metric = canonical_metric(document["metric"]) if function is None else function
    columns = tuple(document["columns"]) if document.get("columns") else None
    schema = restore_schema(document.get("schema", ()))
    return Recipe(metric, document["options"], threads, columns, document.get("part_limit"), schema=schema)


def restore_snapshot(document: Document, recipe: Recipe, name: str) -> Snapshot:
    lost: set[str] = set()
    entries = [_restore_entry(entry, recipe, lost) for entry in document["parts"]]
    next_id = document["next_id"]
    if lost:
        what = "sketch" if lost == {"sketch"} else "tree"
        warnings.warn(f"{name} is from another release, so its {what} is rebuilt: tune and save it again", stacklevel=4)
    return Snapshot(recipe, entries, entries[0].planner.segment.size if next_id is None else next_id)


def _from_first_version(document: Document) -> Document:
    """Convert a document of format 1, which had one segment, its keys among the index's, and no count of points."""
    entry = {"first_id": 0, "removed": None, "record": {**document, "offsets": None}}
    return {**document, "next_id": None, "parts": [entry]}


def _describe(snapshot: Snapshot, names: Iterable[Names]) -> Document:
    def describe(entry: Entry, own: Names) -> Document:
        if own and entry.mask:
            own = tuple(itertools.compress(own, entry.mask.allowed)) or ("",)  # An empty index has a made-up point.
        return describe_entry(purged(entry, snapshot.recipe), own)

    return {**describe_listing(snapshot.recipe, snapshot.next_id), "parts": map(describe, snapshot.entries, names)}


def describe_listing(recipe: Recipe, next_id: int) -> Document:
    """Describe an index's listing, all but its segments."""
    return {
        "metric": None if callable(recipe.metric) else recipe.metric,
        "options": recipe.options,
        "columns": recipe.columns,
        "schema": list(recipe.schema.items()),
        "next_id": next_id,
        "part_limit": recipe.segment_limit,
    }


def describe_entry(entry: Entry, names: Names) -> Document:
    tunings, (segment, mask) = list(entry.planner.tunings.values()), entry.view
    segment.check()  # Otherwise damaged bytes would get a valid checksum.
    points, space = segment.points, None if isinstance(segment.space, FunctionSpace) else segment.space
    record = {
        "points": space and {**space.form(), "ids": points.ids if segment.tree and segment.reorder else None},
        "offsets": points.offsets if len(points.offsets) else None,
        **describe_names(names),
        **describe_attributes(segment.attributes),
        "tunings": [_describe_tuning(tuning) for tuning in tunings],
        "derived": dict(zip(_DERIVED, map(describe_structure, (space, segment.tree, segment.sketch)), strict=True)),
    }
    removed = mask and np.flatnonzero(~mask.allowed).astype(np.int32)
    ids = {"first_id": points.first_id, "last_id": segment.last_id, "count": segment.size, "removed": removed}
    return {**ids, "record": record}


def restore_points(form: Document) -> Any:
    """Read the points from their stored form, in the order of their local ids."""
    return read_form(form, slice(None) if form["ids"] is None else np.argsort(form["ids"]))


def _restore_entry(entry: Document, recipe: Recipe, all_lost: set[str]) -> Entry:
    """Restore one segment, and add to `all_lost` the names of the structures that must be built again."""
    record, pager = entry["record"], entry.get("pager")
    built = {name: restore_structure(stored) for name in _DERIVED if (stored := record["derived"].get(name))}
    lost = {name for name, structure in built.items() if structure is None}
    all_lost |= lost
    if "space" in entry:
        is_reordered = built.get("tree") and recipe.options["reorder"]
        built["space"] = entry["space"].reordered(built["tree"].ids, 1) if is_reordered else entry["space"]
    elif lost & {"space", "tree"}:
        # The space is in the tree's order, and the sketch describes the space, so they stand or fall together.
        if pager:
            pager.check()
        options = recipe.options | options_of(record["points"])
        built = {"space": make_space(recipe.metric, restore_points(record["points"]), options)}
    space, is_large = built["space"], bool(recipe.segment_limit or pager)
    beside = restore_names(record), restore_attributes(record, is_large)
    segment = recipe.segment(space, entry["first_id"], record["offsets"], *beside, built.get("tree"))
    segment = replace(segment, sketch=built.get("sketch"), is_large=is_large, pager=pager)
    planner = Planner(segment, recipe.threads_for(space), map(_restore_tuning, record["tunings"]))
    return Entry(planner, SegmentView(segment).mask_without(entry["removed"]))


def _describe_tuning(tuning: Tuning) -> Document:
    trials = [{key: getattr(trial, key) for key in _TRIAL_KEYS} for trial in tuning.trials]
    return {"k": tuning.k, "single": tuning.single, "batch": tuning.batch, "trials": trials}


def _restore_tuning(stored: Document) -> Tuning:
    trials = tuple(Trial(**{key: trial[key] for key in _TRIAL_KEYS}) for trial in stored["trials"])
    return Tuning(stored["k"], stored["single"], stored["batch"], trials)

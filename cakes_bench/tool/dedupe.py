"""What `dedupe` does: find near-duplicates, or mark the points that are near another set."""

import decimal
import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cakes_bench.common.errors import InputError
from cakes_bench.common.terminal import print_rows, say, working
from cakes_bench.datasets.filters import Columns, named_in, passing, titled
from cakes_bench.datasets.reading import Reading
from cakes_bench.formats import PointFile
from cakes_bench.formats.degrees import SPHERICAL
from cakes_bench.formats.model import MISSING_TEXT
from cakes_bench.formats.tables.attributes import Attributes
from cakes_bench.tool.cleaning import check_cleaned, require_writer, write_cleaned
from cakes_bench.tool.corpus import Corpus, Ids, RowFlags, open_corpus, write_rows
from cakes_bench.tool.indexing import Building, blaming, check_radius, ids_of_strings
from cakes_bench.tool.output import Output, check_table_path
from cakes_core.advanced import AdvancedIndex, are_degrees, is_index_file

_POINTS_PER_PIECE, _SAMPLED_POINTS = 2048, 2000
_SHARES = (0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1)
_LARGEST_SHARE_TRIED = 0.25  # wider radii take long, and remove more than duplicates
_ROUNDING_UP = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING)


class Asked(NamedTuple):
    radius: float | None
    chain: bool
    against: Path | None
    cleaned: Path | None
    flags: RowFlags


class _Set(NamedTuple):
    corpus: Corpus
    points: AdvancedIndex
    file: PointFile | None
    present: Ids  # the index's ids that can be duplicates

    @property
    def among(self) -> Ids | None:
        return self.present if len(self.present) < len(self.points) else None


def dedupe(data: Path, asked: Asked, building: Building, reading: Reading, output: Output) -> None:
    radius, chain, against, cleaned, flags = asked
    if radius is not None and math.isnan(radius):
        raise InputError("--radius must be a number")
    if radius is None and (output.path or cleaned or flags.keep_columns):
        raise InputError("--out, --cleaned and --keep-columns need --radius")
    building.check()
    if output.path is not None:
        check_table_path(output.path, data, against, *reading.sidecars, may_be_truth=False)
    if cleaned is not None:
        check_cleaned(cleaned, data, against, output.path, *reading.sidecars)
    files = [path for path in (data, against) if path and not is_index_file(path)]
    reading.check(files[0] if files else None, *files[1:])
    searched = flags._replace(keep_columns=None)  # under --against, the filters are the other set's
    other = _open(against, building, searched, reading, output) if against and is_index_file(against) else None
    own_flags = flags._replace(where=None, match=None) if against else flags
    own = _open(data, building, own_flags, reading, output, other)
    check_radius(radius, own.points.metric)
    writer = cleaned and require_writer(own.file, data)
    if against is None:
        with blaming(data):
            verdicts = None if radius is None else _group(own, radius, chain)
            if radius is None:
                _spread_within(own, chain)
    else:
        other = other or _open(against, building, searched, reading, output, own)
        with blaming(data, against):
            verdicts = _compare(own, other, radius, flags)
    if verdicts is not None and (output.path or not cleaned):
        write_rows(own.corpus, verdicts, output)
    if verdicts is not None and cleaned and writer:
        write_cleaned(writer, data, cleaned, verdicts["keep"].to_numpy())
    if own.corpus.missing:
        say(f"Missing values, which duplicate nothing and are kept: {own.corpus.missing:,}")


def _open(
    path: Path, building: Building, flags: RowFlags, reading: Reading, output: Output, like: _Set | None = None
) -> _Set:
    corpus, file = open_corpus(path, building, flags, reading, output, like and like.corpus)
    index = corpus.index
    assert isinstance(index, AdvancedIndex)
    if file is not None:
        return _Set(corpus, index, file, index.ids)
    if like and not _have_one_order(index, like.corpus):
        raise InputError(f"{path} has other columns than the other index, or has them in another order")
    with blaming(path):
        # An index does not say what file its strings came from, so any that could be a missing value is taken for one.
        missing, present = ids_of_strings(index, {"", *MISSING_TEXT}), index.ids
        if flags.where is not None:
            titles = index.attributes_titled().columns
            named = named_in(flags.where, titles) or titled([flags.where], titles, "--where", path)
            present = present[passing(index.attributes_titled(named), flags.where, titles)]
    corpus.missing = len(missing)
    return _Set(corpus, index, None, np.setdiff1d(present, missing, assume_unique=True))


def _have_one_order(index: AdvancedIndex, like: Corpus) -> bool:
    titles = [index.columns or (), like.titles or ()]
    if index.metric in SPHERICAL and not all(titles):  # one without titles has the latitude first
        return not any(are_degrees(each, longitude_first=True) for each in titles)
    return not all(titles) or titles[0] == titles[1]


def _groups(own: _Set, radius: float, chain: bool) -> Ids:
    """For each of the index's ids, the id of the one that is kept in its place, which may be its own."""
    index, lock = own.points, threading.Lock()
    find = index.groups_with_progress if chain else index.duplicates_with_progress
    with working(f"Finding the points within {radius:g} of each other", len(index), "points") as advance:

        def advance_in_turn(count: int) -> None:
            with lock:
                advance(count)

        return np.asarray(find(radius, advance_in_turn, among=own.among, match=[*own.corpus.match] or None))


def _group(own: _Set, radius: float, chain: bool) -> pl.DataFrame:
    corpus, metric = own.corpus, own.points.metric
    groups = corpus.in_file(_groups(own, radius, chain))
    firsts, sizes = np.unique(groups, return_counts=True)
    if going := len(groups) - len(firsts):
        say(
            f"Groups of near-duplicates: {np.count_nonzero(sizes > 1):,}. The largest has {sizes.max():,} points, "
            f"and keeps id {firsts[sizes.argmax()]}. {going:,} of {corpus.count:,} points "
            f"({going / corpus.count:.1%}) would go, under {metric}"
        )
    else:
        say(f"No two of the {len(own.present):,} points are within {radius:g}, under {metric}")
    found = pl.DataFrame({"id": corpus.in_file(own.points.ids), "group": groups})
    table = corpus.every_id().join(found, "id", "left", maintain_order="left")
    return table.with_columns(pl.col("group").fill_null(pl.col("id"))).with_columns(
        keep=pl.col("group") == pl.col("id")
    )


def _compare(own: _Set, other: _Set, radius: float | None, flags: RowFlags) -> pl.DataFrame | None:
    index, corpus, found, done = own.points, own.corpus, [], 0
    held = (
        own.file.attributes
        if own.file
        else Attributes(index.attributes_titled(index.attributes_titled().columns).lazy())
    )
    match = other.corpus.wanted_by(Columns(held, corpus.path), flags.ignore_case)
    match = match if match is None or corpus.rows is None else match[corpus.rows]
    with working("Searching", len(index), "points") as advance:
        other.points.expect(len(index) if match is None else 0, 1)
        for points in index.points_in_pieces(other.points.queries_per_call(1) or _POINTS_PER_PIECE):
            wanted = None if match is None else match.slice(done, len(points))
            found.append(other.points.knn(points, 1, among=other.among, match=wanted, pad=True))
            done += len(points)
            advance(len(points))
    distances, nearest = (np.concatenate(parts)[:, 0] for parts in zip(*found, strict=True))
    has_one = (nearest >= 0) & np.isin(index.ids, own.present)
    distances, nearest = distances[has_one], other.corpus.in_file(nearest[has_one])

    def count_near(radius: float) -> int:
        return int(np.count_nonzero(distances <= radius))

    if radius is None:
        _print_spread(distances, count_near, corpus.count, 1)
        return None
    near = f"{count_near(radius):,} of {corpus.count:,} points"
    say(f"{near} are within {radius:g} of {other.corpus.path}, under {index.metric}")
    table = pl.DataFrame({"id": corpus.in_file(index.ids[has_one]), "nearest": nearest, "distance": distances})
    table = corpus.every_id().join(table, "id", "left", maintain_order="left")
    return table.with_columns(keep=(pl.col("distance") > radius).fill_null(True))


def _spread_within(own: _Set, chain: bool) -> None:
    index, present, titles = own.points, own.present, [*own.corpus.match]
    if len(present) < 2:
        raise ValueError("it has too few points for any to have a neighbour")
    ids = np.random.default_rng(0).choice(present, min(len(present), _SAMPLED_POINTS), replace=False)
    match = index.attributes_titled(titles)[index.ids.searchsorted(ids)] if titles else None
    with working(f"Searching for the nearest neighbours of {len(ids):,} of the {len(present):,} points"):
        distances, found = index.knn(index.get(ids), 2, among=own.among, match=match, pad=True)
    to_others = np.where(found[:, 0] == ids, distances[:, 1], distances[:, 0])

    def count_going(radius: float) -> int:
        return int(np.count_nonzero(_groups(own, radius, chain) != index.ids))

    _print_spread(to_others[np.isfinite(to_others)], count_going, own.corpus.count, _LARGEST_SHARE_TRIED)


def _print_spread(distances: NDArray[np.float64], count_going: Callable[[float], int], count: int, most: float) -> None:
    if not len(distances):
        raise ValueError("none of its points has another to match")
    rows, going = [], dict[float, int]()
    for share, distance in zip(_SHARES, np.quantile(distances, _SHARES, method="inverted_cdf").tolist(), strict=True):
        radius = float(_ROUNDING_UP.create_decimal(repr(distance)))  # as it is printed, so that it can be typed
        if share <= most and radius not in going:
            going[radius] = count_going(radius)
        removed = f"{going[radius]:,} ({going[radius] / count:.1%})" if radius in going else ""
        rows.append(
            {"Percentile": f"{100 * share:g}", "Nearest neighbour": f"{radius:g}", "Points that would go": removed}
        )
    print_rows(rows)
    say("Where the distance jumps, the duplicates end. Give a --radius inside that jump")

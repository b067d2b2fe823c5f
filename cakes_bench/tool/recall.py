"""What `recall` does: score any system's answers by the benchmark's own ground truth."""

import dataclasses
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cakes_bench.common.devices import CPU, require_device
from cakes_bench.common.errors import InputError
from cakes_bench.common.terminal import say, working
from cakes_bench.datasets.distances import check_options, reference_measure
from cakes_bench.datasets.filters import Columns, groups_of
from cakes_bench.datasets.reading import Reading, as_flags
from cakes_bench.datasets.scoring import Group, Score, new_scorer
from cakes_bench.datasets.suiting import for_metric
from cakes_bench.formats import PointFile
from cakes_bench.formats.degrees import latitude_first
from cakes_bench.results.notation import format_recall, format_share
from cakes_bench.tool.answers import read_answers
from cakes_bench.tool.corpus import are_missing
from cakes_bench.tool.indexing import blaming, check_k
from cakes_core.advanced import is_index_file


class Asked(NamedTuple):
    """The options of `recall`. Each is None if it was not given."""

    metric: str | None
    window: int | None
    k: int | None
    radius: float | None
    device: str | None
    where: str | None
    match: tuple[str, ...] | None


def score_answers(data: Path, queries: Path, answers: Path, asked: Asked, reading: Reading) -> list[str]:
    """Score a file of answers, and return the lines to print.

    If its ids fit both as row numbers and as the data's own ids, both are scored. The higher recall wins, and a message
    says which that was.
    """
    if is_index_file(data):
        raise InputError(f"{data} is an index; give the file of points, which the ground truth is measured from")
    if asked.radius is not None and not math.isfinite(asked.radius):
        raise InputError("--radius must be a number")
    device = require_device(asked.device or CPU)
    reading.check(data, queries)
    file, metric = reading.data(data, asked.metric)
    with as_flags():
        check_options(metric, window=asked.window)
    asking = reading.queries(queries, metric, file.columns, file.length)
    points, questions = for_metric(
        latitude_first(dataclasses.replace(file, queries=asking.points), metric), metric, str(data)
    )
    assert questions is not None
    groups = _groups(file, Columns(file.attributes, data), asking, Columns(asking.attributes, queries), asked)
    readings, measure = read_answers(answers, file, asking), reference_measure(metric, None, asked.window)
    k = asked.k or max(map(len, readings[0].ids))
    if asked.radius is None:
        if not k:
            raise InputError(f"{answers} holds no ids")
        check_k(k, len(points))
    scorer = new_scorer(metric, measure, points, questions, k, asked.radius, groups)
    with working("Scanning for the ground truth", len(points), "points") as advance, blaming(data):
        scorer.fill(report=advance, device=device)
    # Under a wrong reading, the ids are as good as random.
    score, (given, taken) = max(((scorer.score(one.ids, k), one) for one in readings), key=lambda pair: pair[0].recall)
    if taken != "row numbers" or len(readings) > 1:
        say(f"The ids in {answers} are taken as {taken}")
    if taken == "row numbers" and not any(0 in ids for ids in given):
        shifted = scorer.score([np.maximum(ids - 1, -1) for ids in given], k).recall
        if shifted > max(0.5, 2 * score.recall):
            raise InputError(
                f"{answers}: its ids seem to count from 1, since recall is {format_recall(score.recall)} as they "
                f"stand, and {format_recall(shifted)} with 1 taken from each; number them from 0"
            )
    task = [f"k = {k}" if asked.radius is None else f"radius = {asked.radius:g}"]
    task += [f"where {asked.where}"] * (asked.where is not None) + [f"match {','.join(asked.match or ())}"] * bool(
        asked.match
    )
    return [f"{len(questions):,} queries, {len(points):,} points, {metric}, {', '.join(task)}", *_lines(score)]


def _groups(file: PointFile, own: Columns, asking: PointFile, theirs: Columns, asked: Asked) -> list[Group] | None:
    allowed, is_blank = ~are_missing(file.points), are_missing(asking.points)
    allowed &= True if asked.where is None else own.passing(asked.where)
    if allowed.all() and not is_blank.any() and not asked.match:
        return None
    values = own.typed(own.titled(asked.match, "--match")) if asked.match else None
    groups = groups_of(len(is_blank), allowed, values, None if values is None else theirs.values_like(values.schema))
    groups = [group._replace(queries=group.queries[~is_blank[group.queries]]) for group in groups]
    return [group for group in (*groups, Group(np.flatnonzero(is_blank), np.empty(0, np.int64))) if len(group.queries)]


def _lines(score: Score) -> list[str]:
    figures = [
        ("recall", format_recall(score.recall), "a tie with a true neighbour is as good as it"),
        ("recall_float32", format_recall(score.recall_float32), "allowing for float32 rounding"),
        ("recall_ann", format_recall(score.recall_ann), "with the slack of ann-benchmarks, 0.001"),
        ("perfect_share", format_share(score.perfect_share), "of the queries have every neighbour right"),
        ("recall_p1", format_recall(score.recall_p1), "or less, for the worst 1% of the queries"),
    ]
    return [f"{name:<15} {figure:<7} {meaning}" for name, figure, meaning in figures]

"""The verdict: which search to choose, at what cost in memory and building, and how sure that is."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from cakes_bench.algorithms import is_cakes
from cakes_bench.report.names import search_of
from cakes_bench.report.notes import busy_notes, crowding_notes, used_more_cores
from cakes_bench.report.ranking import NO_LIMITS, Criteria, Limits, Ranker, Ranking
from cakes_bench.results.notation import (
    format_bytes,
    format_index_size,
    format_milliseconds,
    format_qps,
    format_ratio,
    format_recall,
    format_seconds,
)
from cakes_bench.results.ratios import speed_ratio
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import Task, tasks_in
from cakes_bench.results.variants import Variant

_WELL_UNDER = 0.02  # a recall this far under the target is more than a sample's noise


class Finding(NamedTuple):
    question: str
    answer: str


class Verdict(NamedTuple):
    """The findings for one task on one data set."""

    task: Task
    variant: Variant
    size: str
    findings: list[Finding]
    caveats: list[str]
    winner: Row | None  # the fastest at the target recall within the limits, with the columns of its build
    limits: Limits

    @property
    def title(self) -> str:
        within = f", with {self.limits.words}" * bool(self.limits.words)
        return self.variant.after(f"{self.task}, on {self.size} points") + within


def queries_to_repay(faster: Row, slower: Row) -> float:
    """After how many queries the faster search has made up for its longer build."""
    return float((faster["build_seconds"] - slower["build_seconds"]) / (1 / slower["qps"] - 1 / faster["qps"]))


def verdicts(
    search: pl.DataFrame, indexing: pl.DataFrame, target: float, recall: str = "recall", limits: Limits = NO_LIMITS
) -> list[Verdict]:
    """Make a verdict for each task that has measured rows. `recall` names the recall column to print."""
    ranker = Ranker(search, indexing, Criteria(target, recall, limits))
    tasks = sorted(tasks_in([search]), key=lambda task: (task.k is None, task.k or task.radius))
    return [_verdict(ranking, task.of(search)) for task in tasks if (ranking := ranker.foremost(task))]


def _verdict(ranking: Ranking, every_size: pl.DataFrame) -> Verdict:
    findings = list(_choices(ranking))
    indexes = [row for row in ranking.contenders if search_of(row) not in (None, "linear")]
    if indexes and not any(_is_named(row, answer) for row in indexes for _, answer in findings):
        findings.append(Finding("Fastest CAKES index", f"{_described(indexes[0])}."))
    findings += [Finding(question, f"{'; '.join(items)}.") for question, items in _warnings(ranking) if items]
    caveats, variant = list(_caveats(ranking, every_size)), Variant.of_row(ranking.rows[0])
    return Verdict(ranking.task, variant, ranking.size, findings, caveats, ranking.winner, ranking.limits)


def _is_named(row: Row, answer: str) -> bool:
    return any(f"{row['algorithm']}{mark}" in answer for mark in (",", " ("))


def _choices(ranking: Ranking) -> Iterator[Finding]:
    exact, winner, target = ranking.exact, ranking.winner, ranking.criteria.target
    yield Finding("Fastest exact", _standing(exact[0], exact[1:]) if exact else f"none {ranking.why_none('is_exact')}.")
    recall = f"{target:g}"
    if winner and not winner["meets_target"]:
        recall = f"{format_recall(winner['recall_float32'])} (the target is {recall})"
    answer = " ".join(_at_target(ranking, winner)) if winner else _no_winner(ranking)
    yield Finding(f"Fastest at recall {recall}", answer)


def _no_winner(ranking: Ranking) -> str:
    if any(row["nears_target"] for row in ranking.rows):
        return f"none {ranking.why_none('nears_target')}."
    best = max(ranking.rows, key=lambda row: row["recall_float32"])
    return f"none reached it; {best['algorithm']} came nearest, at {_recall(best)}."


def _at_target(ranking: Ranking, winner: Row) -> Iterator[str]:
    rows, exact = ranking.contenders, next(iter(ranking.exact), None)
    if winner is exact:
        yield "the same."
        yield from (_against(winner, row) for row in ranking.approximate[:1])
    else:
        yield _standing(winner, ranking.reaching[1:], exact if exact in ranking.reaching else None)
    if not winner["meets_target"]:
        outright = (f"; the fastest to meet it is {row['algorithm']}" for row in rows if row["meets_target"])
        yield f"It is just under the target on these queries{next(outright, '')}."
    if rows[0] is not winner:
        yield f"Faster, but under the target: {_described(rows[0])}."


def _warnings(ranking: Ranking) -> Iterator[tuple[str, list[str]]]:
    def would_lead(row: Row) -> bool:
        return all(row["qps"] > leader["qps"] for leader in (ranking.exact if row["is_exact"] else ranking.reaching))

    reaching = [row for row in ranking.rows if row["nears_target"] and not row["is_repeat"]]
    over = [row for row in reaching if row["over"] and would_lead(row)]
    yield "Ruled out", [f"{_with_rate(row)}, since its {' and its '.join(row['over'].values())}" for row in over]
    unsure = [row for row in reaching if row["unknown"] and not row["over"]]
    yield "Not judged", [f"{_with_rate(row)}, for want of its {' and '.join(row['unknown'])}" for row in unsure]
    untuned = [row for row in ranking.rows if row["recall_default"] is not None and row["clients"] == 1]
    poor = [row for row in untuned if row["recall_default"] < ranking.criteria.target - _WELL_UNDER]
    yield (
        "Recall with default settings",
        [f"{row['algorithm']}, only {format_recall(row['recall_default'])}" for row in poor],
    )


def _with_rate(row: Row) -> str:
    return f"{row['algorithm']} ({format_qps(row['qps'])} QPS{' over a socket' * bool(row['server'])})"


def _standing(winner: Row, rest: Sequence[Row], alternative: Row | None = None) -> str:
    """Describe the winner, and compare it with an alternative.

    By default that is the fastest of the rest. If the winner is one of CAKES's searches, any rival is preferred to
    another of them.
    """
    others = [row for row in rest if not (is_cakes(row["adapter"]) and is_cakes(winner["adapter"]))]
    unlike = [row for row in rest if search_of(row) != search_of(winner) and not _are_auto_and_sketch(winner, row)]
    alternative = alternative or next(iter(others or unlike), None)
    level = [row["algorithm"] for row in others if row is not alternative and speed_ratio(winner, row).is_level]
    text = _described(winner) + (f"; level with {' and '.join(level)}." if level else ".")
    return f"{text} {_against(winner, alternative)}" if alternative else text


def _are_auto_and_sketch(*rows: Row) -> bool:
    return {row["adapter"] for row in rows} == {"cakes", "cakes-sketch"}


def _described(row: Row) -> str:
    return f"{row['algorithm']}, {', '.join(_figures(row))}"


def _figures(row: Row) -> Iterator[str]:
    if row["adapter"] == "cakes" and search_of(row) == "linear":
        yield "which chose a plain scan"
    if row["plan"] == "a scan 100%":  # else the reader would choose an index that was never used
        yield "which answered every query by a scan"
    cores = f" on {row['cores_used']:.1f} cores" if used_more_cores(row) else ""
    yield f"{format_qps(row['qps'])} QPS{cores}{' over a socket' * bool(row['server'])}"
    if row["p99_ms"] is not None and (row["clients"] > 1 or "p99" in row["limited"]):
        yield f"p99 {format_milliseconds(row['p99_ms'])} ms"
    if row["shown_recall"] != 1:
        yield f"recall {_recall(row)}"
    if row.get("index_bytes") is not None:
        yield format_index_size(row)
    elif row.get("peak_rss_bytes") is not None:
        yield f"{format_bytes(row['peak_rss_bytes'])} for its whole {'server' if row['server'] else 'process'}"


def _recall(row: Row) -> str:
    """Format a row's recall as the tables do. Add `recall_float32`, which the target applies to, if it differs."""
    shown, forgiving = format_recall(row["shown_recall"]), format_recall(row["recall_float32"])
    return (
        shown
        if abs(row["recall_float32"] - row["shown_recall"]) < 0.005
        else f"{shown} or {forgiving} but for float32 rounding"
    )


def _against(faster: Row, slower: Row) -> str:
    ratio, other = speed_ratio(faster, slower), f"{slower['algorithm']} ({', '.join(_figures(slower))})"
    bounds = ratio.interval + ("" if ratio.is_paired else ", not paired")
    speed = (
        f"It is level ({bounds}) with {other}"
        if ratio.is_level
        else f"It is {format_ratio(ratio.value)} times ({bounds}) as fast as {other}"
    )
    if faster.get("build_seconds") is None or slower.get("build_seconds") is None or faster["mode"] == "join":
        return f"{speed}."
    builds = f"builds in {format_seconds(faster['build_seconds'])} against {format_seconds(slower['build_seconds'])}"
    if ratio.is_level or faster["build_seconds"] <= slower["build_seconds"]:
        return f"{speed}, and {builds}."
    queries = math.ceil(float(f"{queries_to_repay(faster, slower):.2g}"))
    return f"{speed}, and {builds}: repaid after {queries:,} {'query' if queries == 1 else 'queries'}."


def _caveats(ranking: Ranking, every_size: pl.DataFrame) -> Iterator[str]:
    rows = ranking.rows
    first, ran, searches = rows[0], {row["algorithm"] for row in rows}, set(map(search_of, rows))
    if first["multiplier"] > 1:
        yield "This is on noisy copies, which favour CAKES; the real data, at x1, has no figures."
    if searches == {"linear"}:
        yield "Only a plain scan ran, so nothing was compared."
    elif None not in searches:
        yield "No rival ran, so this compares only CAKES's own searches."
    # One that was skipped at every size is listed with its reason elsewhere, and most often cannot do this search.
    tried = every_size.filter(pl.col("status") != "skipped", ~pl.col("from_disk"))["algorithm"]
    if absent := [name for name in tried.unique(maintain_order=True) if name not in ran]:
        yield f"Not compared, for want of figures at this size: {', '.join(absent)}."
    if (every_size.filter(status="ok", multiplier=1)["cardinality"] > first["cardinality"]).any():
        yield "Larger sizes were run, but with fewer rivals."
    if threads := {row.get("build_threads") for row in rows} - {None, first["threads"]}:
        yield f"Building had {max(filter(None, threads))} threads, and searching {first['threads']}."
    if ranking.limits != ranking.criteria.limits:
        yield "The limit on p99 does not apply, since only single queries have latencies."
    if remote := [row["algorithm"] for row in rows if row["server"] == "remote"]:
        yield f"Peak memory and cores cannot be measured on your server: {', '.join(remote)}."
    yield from crowding_notes(rows)
    yield from ["The machine was busy."] * bool(busy_notes(rows))

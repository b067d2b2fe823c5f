"""The verdict: which search to choose, at what cost in memory and building, and how sure that is."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from cakes_bench.report.names import is_ours
from cakes_bench.results.schema import Row
from cakes_bench.results.slices import Slice, slices
from cakes_bench.results.summary import (
    format_bytes,
    format_index_size,
    format_qps,
    format_seconds,
    format_size,
    used_more_cores,
    with_builds,
)

_ROUNDING_RECALL = 0.999  # a search that is exact by design loses less than this to float32, or it is not exact here
_LEAST_CLEAR_RATIO = 1.1  # passes share a process and a moment, so their spread understates that between two jobs
_SURELY_CLEAR_RATIO = 2  # beyond this, an overlap is one interrupted pass
_WIDEST_NEAR_MISS = 0.01


class Finding(NamedTuple):
    question: str
    answer: str


class Verdict(NamedTuple):
    """For one slice of one data set."""

    part: Slice
    size: str
    findings: list[Finding]
    caveats: list[str]


def nearly(target: float) -> float:
    """The lowest recall that counts as reaching the target.

    A rival is tuned to only just reach it on other queries, so about half of the time it falls a little short on these.
    """
    return target - min((1 - target) / 2, _WIDEST_NEAR_MISS)


def contenders(search: pl.DataFrame, indexing: pl.DataFrame, part: Slice) -> list[Row]:
    """The rows with figures, fastest first and with their builds, at the largest size at which the most rivals ran."""
    sizes = [rows.rows(named=True) for rows in part.of(search).filter(status="ok").partition_by("cardinality")]
    rows = max(
        sizes, key=lambda rows: (sum(not is_ours(row["adapter"]) for row in rows), rows[0]["cardinality"]), default=[]
    )
    return sorted(with_builds(rows, indexing), key=lambda row: -row["qps"])


def queries_to_repay(faster: Row, slower: Row) -> float:
    """After how many queries the faster search has made up for its longer build."""
    return float((faster["build_seconds"] - slower["build_seconds"]) / (1 / slower["qps"] - 1 / faster["qps"]))


def verdicts(
    search: pl.DataFrame, indexing: pl.DataFrame, target: float, title: Callable[[str], str] = str
) -> list[Verdict]:
    """`title` names an algorithm, given its label."""
    found = []
    for part in sorted(slices([search]), key=lambda part: (part.k is None, part.k or part.radius)):
        if rows := [{**row, "name": title(row["algorithm"])} for row in contenders(search, indexing, part)]:
            size = format_size(rows[0]["multiplier"], rows[0]["cardinality"])
            findings, ours = list(_findings(rows, target)), [row for row in rows if is_ours(row["adapter"])]
            if ours and not any(row["name"] in answer for row in ours for _, answer in findings):
                findings.append(Finding("CAKES at its fastest", f"{_described(ours[0])}."))
            found.append(Verdict(part, size, findings, list(_caveats(rows, part.of(search), title))))
    return found


def _findings(rows: Sequence[Row], target: float) -> Iterator[Finding]:
    exact = [row for row in rows if _is_exact(row)]
    yield Finding("Fastest exact", _standing(exact[0], exact[1:]) if exact else "none ran.")
    yield Finding(f"Fastest at recall {target:g}", " ".join(_at_target(rows, exact[0] if exact else None, target)))


def _at_target(rows: Sequence[Row], exact: Row | None, target: float) -> Iterator[str]:
    reaching = [row for row in rows if row["recall_ann"] >= nearly(target)]
    if not reaching:
        best = max(rows, key=lambda row: row["recall_ann"])
        yield f"none reached it; {best['name']} came nearest, at {_recall(best['recall_ann'])}."
        return
    if (winner := reaching[0]) is exact:
        yield "the same."
        yield from [_against(winner, row) for row in reaching if not _is_exact(row)][:1]
    else:
        yield _standing(winner, reaching[1:], exact if exact in reaching else None)
    if winner["recall_ann"] < target:
        outright = next(
            (f"; the fastest to meet it is {row['name']}" for row in rows if row["recall_ann"] >= target), ""
        )
        yield f"It is just under the target on these queries{outright}."
    if rows[0] is not winner:
        yield f"Faster, but under the target: {_described(rows[0])}."


def _is_exact(row: Row) -> bool:
    if row["exact"]:
        return bool(row["recall"] == 1)
    return not row["approximate"] and row["recall_ann"] >= _ROUNDING_RECALL


def _standing(winner: Row, rest: Sequence[Row], alternative: Row | None = None) -> str:
    """The winner against an alternative: by default, the fastest that is not another search of CAKES's own."""
    others = [row for row in rest if not (is_ours(row["adapter"]) and is_ours(winner["adapter"]))]
    alternative = alternative or next(iter(others or rest), None)
    level = [row["name"] for row in rest if row is not alternative and within_noise(winner, row)]
    text = _described(winner) + (f"; within the noise of {' and '.join(level)}." if level else ".")
    return f"{text} {_against(winner, alternative)}" if alternative else text


def _described(row: Row) -> str:
    return f"{row['name']}, {', '.join(_figures(row))}"


def _figures(row: Row) -> Iterator[str]:
    yield f"{format_qps(row['qps'])} QPS" + (f" on {row['cores_used']:.1f} cores" if used_more_cores(row) else "")
    if row["recall"] != 1:
        strict, slack = _recall(row["recall"]), _recall(row["recall_ann"])
        yield f"recall {strict}" + (f" or {slack} with slack" if row["recall_ann"] - row["recall"] >= 0.001 else "")
    if row.get("index_bytes") is not None:
        yield format_index_size(row)
    elif row.get("peak_rss_bytes") is not None:
        yield f"{format_bytes(row['peak_rss_bytes'])} for its whole process"


def _recall(recall: float) -> str:
    """Rounded down, since it is held against a target."""
    return f"{math.floor(round(1e4 * recall, 6)) / 1e4:g}"


def within_noise(faster: Row, slower: Row, least_clear_ratio: float = _LEAST_CLEAR_RATIO) -> bool:
    ratio, overlap = faster["qps"] / slower["qps"], faster["qps_min"] <= slower["qps_max"]
    return bool(ratio < least_clear_ratio or (overlap and ratio < _SURELY_CLEAR_RATIO))


def _against(faster: Row, slower: Row) -> str:
    level, other = within_noise(faster, slower), f"{slower['name']} ({', '.join(_figures(slower))})"
    ratio = faster["qps"] / slower["qps"]
    speed = (
        f"It is within the noise of {other}" if level else f"It is {ratio:,.{ratio < 10:d}f} times as fast as {other}"
    )
    if faster.get("build_seconds") is None or slower.get("build_seconds") is None:
        return f"{speed}."
    builds = f"builds in {format_seconds(faster['build_seconds'])} against {format_seconds(slower['build_seconds'])}"
    if level or faster["build_seconds"] <= slower["build_seconds"]:
        return f"{speed}, and {builds}."
    queries = math.ceil(float(f"{queries_to_repay(faster, slower):.2g}"))
    return f"{speed}, and {builds}: repaid after {queries:,} {'query' if queries == 1 else 'queries'}."


def _caveats(rows: Sequence[Row], every_size: pl.DataFrame, title: Callable[[str], str]) -> Iterator[str]:
    cardinality, ran = rows[0]["cardinality"], {row["algorithm"] for row in rows}
    if all(is_ours(row["adapter"]) for row in rows):
        yield "No rival ran, so this compares only CAKES's own searches."
    # One that was skipped at every size is listed with its reason elsewhere, and most often cannot do this search.
    tried = every_size.filter(pl.col("status") != "skipped", ~pl.col("from_disk"))["algorithm"].unique(
        maintain_order=True
    )
    if absent := [title(name) for name in tried if name not in ran]:
        yield f"Not compared, for want of figures at this size: {', '.join(absent)}."
    if (every_size.filter(status="ok")["cardinality"] > cardinality).any():
        yield "Larger sizes were run, but with fewer rivals."
    if threads := {row.get("build_threads") for row in rows} - {None, rows[0]["threads"]}:
        yield f"Building had {max(filter(None, threads))} threads, and searching {rows[0]['threads']}."

"""The notes that go under a table, on anything that affects how far its rows can be trusted."""

from collections.abc import Iterable, Sequence

import polars as pl

from cakes_bench.common.fields import FEWEST_QUERIES
from cakes_bench.results.load import BUSY_LOAD, BUSY_SLOWDOWN
from cakes_bench.results.notation import format_qps, format_recall
from cakes_bench.results.ratios import DRIFT
from cakes_bench.results.schema import Row

UNPAIRED_MARK, SOCKET_MARK = "~", "†"

_DISK_NOTE = (
    "From disk: the index did not fit in memory. Each pass starts with its file just opened, and no point cached."
)
_MOST_CORES_A_THREAD = 1.25
_NOTABLE_SLACK = 0.005
_BUSY_ADVICE = "Paired ratios allow for that, but the rates may be low and the latencies long."
_RECALL_NOTES = {
    "recall_ann": "Recall allows the slack of ann-benchmarks, 0.001 in distance.",
    "recall_float32": "Recall allows for float32 rounding.",
}
_STRICT_NOTE = "Recall is strict. Some figures are higher once float32 rounding is allowed for (--recall float32)."
_TAIL_NOTE = "A p99 is left out where other work disturbed the timing, since it would measure the wait for that work."


def condition_notes(rows: Sequence[Row]) -> list[str]:
    """Notes on the conditions of these rows: a server, a busy machine, extra cores, few queries or a disk."""
    fewest = min((row["queries"] for row in rows if row["queries"]), default=FEWEST_QUERIES)
    rough = f"Some rows rest on only {fewest} {'query' if fewest == 1 else 'queries'}, too few to rely on."
    notes = [*server_notes(rows), *busy_notes(rows), *_cores_notes(rows), *crowding_notes(rows)]
    return notes + [rough] * (fewest < FEWEST_QUERIES) + [_DISK_NOTE] * any(row["from_disk"] for row in rows)


def marked_name(row: Row) -> str:
    return str(row["algorithm"]) + SOCKET_MARK * bool(row["server"])


def server_notes(rows: Sequence[Row]) -> list[str]:
    notes = [f"{SOCKET_MARK} crosses a socket, and its times include the round trip." for row in rows if row["server"]]
    for row in rows:
        name = row["algorithm"]
        if row["server"] == "own":
            notes.append(f"The memory and cores of {name} are its server's.")
        elif row["server"]:
            notes.append(f"{name} ran on your server, whose peak memory, cores and other load cannot be measured.")
        if row["plan"]:
            notes.append(f"The queries of {name} were answered by: {row['plan']}.")
    return list(dict.fromkeys(notes))


def crowding_notes(rows: Iterable[Row]) -> list[str]:
    crowds = sorted({(row["clients"], row["cores"]) for row in rows if row["cores"] and row["clients"] > row["cores"]})
    return [
        f"{clients} clients outnumber the {cores} core{'s' * (cores > 1)}, so their latencies include waiting for one."
        for clients, cores in crowds
    ]


def recall_notes(rows: Sequence[Row], recall: str) -> list[str]:
    notes = ["1.000* only rounds to 1."] * any(format_recall(row[recall]).endswith("*") for row in rows)
    if recall in _RECALL_NOTES:
        return [*notes, _RECALL_NOTES[recall]]
    return notes + [_STRICT_NOTE] * any(row["recall_float32"] - row["recall"] >= _NOTABLE_SLACK for row in rows)


def busy_notes(rows: Sequence[Row], advice: str = _BUSY_ADVICE) -> list[str]:
    load, slowdown = (max((row[column] or 0 for row in rows), default=0) for column in ("other_load", "slowdown"))
    signs = [f"other work took up to {load:.0%} of the processors"] * (load >= BUSY_LOAD)
    signs += [f"some rounds took {slowdown:.1f} times as long as the quiet ones"] * (slowdown >= BUSY_SLOWDOWN)
    return [f"The machine was busy: {', and '.join(signs)}. {advice}"] if signs else []


def tail_notes(rows: Iterable[Row]) -> list[str]:
    return [_TAIL_NOTE] * any(row["p50_ms"] is not None and row["p99_ms"] is None for row in rows)


def pairing_notes(compared: Sequence[Sequence[Row]]) -> tuple[str, list[str]]:
    """Return the mark for rows that were timed apart from the rest of their ranking, and the note that explains it.

    `compared` has the rows of each ranking. The mark is empty if no row was timed apart, or if all were.
    """
    rows = [row for ranked in compared if len(ranked) > 1 for row in ranked]
    if not any(row["is_apart"] for row in rows):
        return "", []
    ending = f"ratios are not paired, and allow {DRIFT:.0%} for drift."
    if len({row["experiment"] for row in rows}) == 1:
        ending += " Running again with --force times them together."
    if all(row["is_apart"] for row in rows):
        return "", [f"The rows were timed one after another, so their {ending}"]
    return UNPAIRED_MARK, [f"{UNPAIRED_MARK} was timed apart from the others, so its {ending}"]


def used_more_cores(row: Row) -> bool:
    return bool((row.get("cores_used") or 0) > _MOST_CORES_A_THREAD * row["threads"] * row["clients"])


def _cores_notes(rows: Iterable[Row]) -> list[str]:
    most = {row["algorithm"]: row for row in sorted(filter(used_more_cores, rows), key=lambda row: row["cores_used"])}
    return [
        f"{name} used {row['cores_used']:.1f} cores, with threads = {row['threads']}"
        + (f" and {row['clients']} clients." if row["clients"] > 1 else ".")
        for name, row in most.items()
    ]


def radius_notes(search: pl.DataFrame) -> list[str]:
    """Notes on how many points lie within each radius. At each size, the row scored on the most queries is used."""
    rows = search.drop_nulls("neighbors_per_query").sort("queries").unique(["radius", "cardinality"], keep="last")
    rows = rows.rename({"neighbors_per_query": "held"})
    return [
        f"A radius of {own['radius'][0]:g} holds {', '.join(map(format_qps, own['held']))} points a query"
        + (", from the smallest size to the largest." if len(own) > 1 else ".")
        for own in rows.sort("radius", "cardinality").partition_by("radius")
    ]

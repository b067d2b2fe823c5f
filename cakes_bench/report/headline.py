"""The one sentence with which a report opens: the verdict on its first task, in short."""

from collections import Counter
from collections.abc import Sequence

from cakes_bench.algorithms import is_cakes
from cakes_bench.report.names import search_of
from cakes_bench.report.ranking import NO_LIMITS, Limits, Ranking
from cakes_bench.report.studies import Study
from cakes_bench.results.notation import format_qps, format_ratio, format_recall
from cakes_bench.results.ratios import speed_ratio
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import Task

_NONE = "No search reached the target recall."


def headline(studies: Sequence[Study], task: Task, limits: Limits = NO_LIMITS) -> str:
    every = [(study, study.ranker(limits=limits).foremost(task)) for study in studies]
    if not (found := [(study, ranking) for study, ranking in every if ranking and ranking.winner]):
        within = limits.of_task(task).words
        rows = [row for _, ranking in every if ranking for row in ranking.rows if row["nears_target"]]
        if any("p99" in row["unknown"] and not row["over"] for row in rows):
            return "The limit on p99 could not be judged, since the machine was busy. Run again when it is quiet."
        return f"No search was shown to reach the target recall with {within}." if within else _NONE
    study, first = found[0]
    alike = [ranking for other, ranking in found if other.variant == study.variant]
    asked = ", ".join(filter(None, [str(task), study.variant.words(), first.limits.words]))
    if len(alike) > 1:
        return f"On {len(alike)} data sets ({asked}), {_tally(alike)}."
    return f"On {first.size} points of {study.dataset} ({asked}), {'; '.join(_clauses(first))}."


def _no_exact(ranking: Ranking) -> str:
    return f"no exact search {ranking.why_none('is_exact')}"


def _clauses(rows: Ranking) -> list[str]:
    if not rows.exact:
        best = rows.approximate[0]
        return [f"{_no_exact(rows)}, and the fastest at recall {_recall(best)} is {_with_rate(best)}"]
    best, rival = rows.exact[0], _rival(rows)
    alone = f", with no exact rival {'within the limits' if rows.limits.given else 'beside it'}"
    against = f", {_against(best, rival)} {_name(rival)}" if rival else alone
    clauses = [f"the fastest exact search is {_with_rate(best)}{against}"]
    for other in rows.approximate[:1]:
        clauses.append(f"at recall {_recall(other)}, {_name(other)} is {_against(other, best)} {best['algorithm']}")
    return clauses


def _tally(found: Sequence[Ranking]) -> str:
    winners = Counter[str]()
    for rows in (rows for rows in found if rows.exact):
        if (rival := _rival(rows)) is None:
            winners[f"{_name(rows.exact[0])}, unopposed,"] += 1
        else:
            winners["a tie" if speed_ratio(rows.exact[0], rival).is_level else _name(rows.exact[0])] += 1
    both = [rows for rows in found if rows.exact and rows.approximate]
    ratios = [speed_ratio(rows.approximate[0], rows.exact[0]) for rows in both]
    counts = " and ".join(
        f"{name} on {'each' if count == len(found) else count}" for name, count in winners.most_common()
    )
    text = f"the fastest exact search is {counts}" if winners else _no_exact(found[0])
    faster = f"an approximate one is faster on {sum(ratio.low > 1 for ratio in ratios)} of the {len(ratios)}"
    if not both:
        return text
    lowest = min((rows.approximate[0] for rows in both), key=lambda row: row["recall"])
    return f"{text}; {faster} that have one near the target, at recall {_recall(lowest)} or more"


def _recall(row: Row) -> str:
    """The row's measured recall, which may be a little under the target."""
    return format_recall(row["recall"])


def _rival(rows: Ranking) -> Row | None:
    """The next fastest exact search after the best. If the best is one of CAKES's, CAKES's others are passed over."""
    best, *rest = rows.exact
    return next((row for row in rest if not (is_cakes(row["adapter"]) and is_cakes(best["adapter"]))), None)


def _name(row: Row) -> str:
    is_scan = row["adapter"] == "cakes" and search_of(row) == "linear"
    return f"{row['algorithm']}{' (a plain scan)' * is_scan}{' (over a socket)' * bool(row['server'])}"


def _with_rate(row: Row) -> str:
    return f"{_name(row)}, at {format_qps(row['qps'])} {'points' if row['mode'] == 'join' else 'queries'} a second"


def _against(row: Row, other: Row) -> str:
    ratio = speed_ratio(row, other)
    words = "level with" if ratio.is_level else f"{format_ratio(ratio.value)} times as fast as"
    return words if ratio.is_paired else f"roughly {words}"

"""Computing a result row's latencies, load and recall breakdowns from a task's answers and times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cakes_bench.datasets.difficulty import relative_contrast, selectivities
from cakes_bench.datasets.scoring import Counted, Scorer
from cakes_bench.results.schema import Row
from cakes_bench.runner.cores import Usage

_PERCENTILES = {"p50_ms": 50, "p90_ms": 90, "p95_ms": 95, "p99_ms": 99}
_FEWEST_IN_A_TENTH = 2


def percentiles(seconds: Any, weights: Any = None) -> Row:
    found = np.percentile(seconds, list(_PERCENTILES.values()), weights=weights, method="inverted_cdf")
    return dict(zip(_PERCENTILES, (1000 * found).tolist(), strict=True))


def load(usages: Sequence[Usage], server: str | None) -> Row:
    """The columns `server`, `cores_used` and `other_load`.

    The last two are left out for the user's own server. Its use of cores cannot be measured, and if it is on this
    machine it would be counted as other work.
    """
    if server == "remote":
        return {"server": server}
    _, cores_used, own_cores, machine = np.average(usages, 0, [one.seconds for one in usages])
    return {"server": server, "cores_used": float(cores_used), "other_load": float(max(own_cores, machine))}


def by_difficulty(scorer: Scorer, counted: Counted, asked: list[int]) -> Row:
    """Recall on the tenth of the queries with the highest relative contrast, and on that with the lowest."""
    right, possible = scorer.hits(counted, asked)[0], scorer.possible(counted, asked)
    if np.array_equal(right, possible):  # spares a costly distance
        return {"recall_easiest": 1.0, "recall_hardest": 1.0}
    if (contrasts := relative_contrast(scorer, counted.ids.shape[1], asked)) is None:
        return {}
    order = np.argsort(contrasts, kind="stable")[: np.count_nonzero(~np.isnan(contrasts))]
    if (tenth := len(order) // 10) < _FEWEST_IN_A_TENTH:
        return {}
    ends = {"recall_easiest": order[-tenth:], "recall_hardest": order[:tenth]}
    return {name: _recall(right[own], possible[own]) for name, own in ends.items()}


def by_selectivity(scorer: Scorer, counted: Counted, asked: list[int], seconds: Any) -> list[Row]:
    """The rows of the bands table. A query whose filter passes no point is counted as if it passed one."""
    right, possible = scorer.hits(counted, asked)[0], scorer.possible(counted, asked)
    shares = selectivities(scorer)[asked]
    bands = np.ceil(np.log10(np.maximum(shares, 1 / len(scorer.points))).round(9)).astype(int)
    return [
        {
            "band": band,
            "band_selectivity": float(np.maximum(shares[own := bands == band], 1 / len(scorer.points)).mean()),
            "queries": int(own.sum()),
            "qps": 1 / float(seconds[own].mean()),
            "recall": _recall(right[own], possible[own]),
        }
        for band in np.unique(bands).tolist()
    ]


def _recall(right: Any, possible: Any) -> float:
    return float(right.sum() / possible.sum()) if possible.any() else 1.0

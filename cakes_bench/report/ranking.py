"""The ranking behind every verdict, table and figure: one task's rows at one size, fastest first, and judged."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import polars as pl

from cakes_bench.algorithms import is_cakes
from cakes_bench.report.names import search_of
from cakes_bench.results.builds import with_builds
from cakes_bench.results.notation import format_size
from cakes_bench.results.ratios import are_paired
from cakes_bench.results.schema import FAILED, Row, to_frame
from cakes_bench.results.tasks import Task, tasks_in
from cakes_bench.results.variants import variants_in

_ROUNDING_RECALL = 0.999  # the lowest recall_float32 at which a search that is exact by design counts as exact
# Recall varies a little between the tuning queries and the timed ones. So a row is still ranked if it falls short by
# half of (1 - target), but by no more than this. For a target of 0.99, a result of 0.985 counts.
_WIDEST_NEAR_MISS = 0.01


class Limits(NamedTuple):
    p99_ms: float | None = None
    memory_bytes: int | None = None

    def of_task(self, task: Task) -> Self:
        """The limits that apply to a task. Only single queries have latencies, so other modes have no limit on p99."""
        return self if task.mode == "single" else self._replace(p99_ms=None)

    @property
    def given(self) -> dict[str, float]:
        return {name: most for name, most in zip(("p99", "memory"), self, strict=True) if most is not None}

    @property
    def words(self) -> str:
        return " and ".join(f"{name} at most {_amount(name, most)}" for name, most in self.given.items())

    def judge(self, row: Row) -> tuple[dict[str, str], list[str]]:
        """Check a row, which must have its build's columns, against the limits.

        Returns the limits that it is over, each with a reason, and the limits for which it has no measurement.
        """
        size = row.get("index_bytes")
        has = {"p99": row["p99_ms"], "memory": row.get("peak_rss_bytes") if size is None else size}
        over = {
            name: f"{name} of {_amount(name, has[name])} is over {_amount(name, most)}"
            for name, most in self.given.items()
            if has[name] is not None and has[name] > most
        }
        return over, [name for name in self.given if has[name] is None]

    def admit(self, row: Row) -> bool | None:
        """Whether a row is within the limits. None if there are no limits, or a deciding measurement is missing."""
        over, unknown = self.judge(row)
        return False if over else True if self.given and not unknown else None


NO_LIMITS = Limits()


class Criteria(NamedTuple):
    target: float
    recall: str = "recall"  # the column to show; the target is always held against recall_float32
    limits: Limits = NO_LIMITS


@dataclass(frozen=True, eq=False)
class Ranking:
    task: Task
    criteria: Criteria
    rows: list[Row]  # never empty; each has the columns of its build, and the facts that `_judged` adds
    failed: list[Row]

    @property
    def size(self) -> str:
        return format_size(self.rows[0]["multiplier"], self.rows[0]["cardinality"])

    @property
    def limits(self) -> Limits:
        return self.criteria.limits.of_task(self.task)

    @property
    def contenders(self) -> list[Row]:
        """The rows that a verdict may choose: those within the limits that do not repeat the search `cakes` chose."""
        return [row for row in self.rows if row["is_within"] and not row["is_repeat"]]

    @property
    def reaching(self) -> list[Row]:
        return [row for row in self.contenders if row["nears_target"]]

    @property
    def exact(self) -> list[Row]:
        return [row for row in self.contenders if row["is_exact"]]

    @property
    def approximate(self) -> list[Row]:
        return [row for row in self.reaching if not row["is_exact"]]

    @property
    def winner(self) -> Row | None:
        return next(iter(self.reaching), None)

    def why_none(self, fact: str) -> str:
        """The words to follow "none" in a verdict, when no contender has `fact`, such as "is_exact"."""
        if not (rows := [row for row in self.rows if row[fact]]):
            return "ran"
        return f"is {'known to be ' * any(not row['over'] for row in rows)}within the limits"


@dataclass(frozen=True, eq=False)
class Ranker:
    """Makes rankings from the result tables of one variant."""

    search: pl.DataFrame
    indexing: pl.DataFrame
    criteria: Criteria
    bands: pl.DataFrame = field(default_factory=lambda: to_frame("bands", []))
    steps: pl.DataFrame = field(default_factory=lambda: to_frame("steps", []))

    def __post_init__(self) -> None:
        if len(variants_in(self.search)) > 1:
            raise ValueError("rows of different variants cannot be ranked together")

    def at_each_size(self, task: Task) -> list[Ranking]:
        return [self._rank(task, rows) for rows in self._sizes(task)]

    def foremost(self, task: Task) -> Ranking | None:
        """The ranking at the size that the verdict uses, or None if the task has no measured rows.

        That is the lowest multiplier, which is the real data if it ran, since noisy copies flatter CAKES. Among
        subsamples, it is the largest of those at which the most rivals ran.
        """

        def fitness(rows: pl.DataFrame) -> tuple[int, ...]:
            return -rows["multiplier"][0], sum(not is_cakes(name) for name in rows["adapter"]), rows["cardinality"][0]

        return self._rank(task, max(sizes, key=fitness)) if (sizes := self._sizes(task)) else None

    def by_clients(self, ranking: Ranking) -> list[Ranking]:
        """The rankings of the same search and size for each number of clients.

        Empty if only one client was timed. Also empty unless `ranking` has the fewest, so that they are shown once.
        """
        size = pl.col("cardinality") == ranking.rows[0]["cardinality"]
        rows = self.search.filter(size, status="ok")
        tasks = [task for task in tasks_in([rows]) if task._replace(clients=ranking.task.clients) == ranking.task]
        if tasks[0] != ranking.task or tasks[-1].clients == 1:
            return []
        return [self._rank(task, task.of(rows)) for task in tasks]

    def bands_of(self, row: Row) -> pl.DataFrame:
        return _of_job(Task.of_row(row).of(self.bands), row).sort("band")

    def steps_of(self, row: Row) -> pl.DataFrame:
        return _of_job(self.steps, row).sort("step")

    def _sizes(self, task: Task) -> list[pl.DataFrame]:
        rows = task.of(self.search).filter(status="ok")
        return rows.sort("cardinality", maintain_order=True).partition_by("cardinality")

    def _rank(self, task: Task, size: pl.DataFrame) -> Ranking:
        built = with_builds(size.sort("qps", descending=True, maintain_order=True).rows(named=True), self.indexing)
        criteria = self.criteria._replace(limits=self.criteria.limits.of_task(task))
        failed = task.of(self.search).filter(pl.col("status").is_in(FAILED), cardinality=size["cardinality"][0])
        return Ranking(task, self.criteria, _judged(built, criteria), failed.rows(named=True))


def _of_job(rows: pl.DataFrame, row: Row) -> pl.DataFrame:
    return rows.filter(algorithm=row["algorithm"], cardinality=row["cardinality"])


def _judged(rows: list[Row], criteria: Criteria) -> list[Row]:
    target, recall, limits = criteria
    paired = max(([other for other in rows if are_paired(row, other)] for row in rows), key=len)
    chosen = {search_of(row) for row in rows if row["adapter"] == "cakes" and not any(limits.judge(row))}
    judged = []
    for row in rows:
        over, unknown = limits.judge(row)
        facts = {
            "shown_recall": row[recall],
            "is_exact": _is_exact(row),
            "meets_target": row["recall_float32"] >= target,
            "nears_target": row["recall_float32"] >= target - min((1 - target) / 2, _WIDEST_NEAR_MISS),
            "limited": list(limits.given),
            "over": over,
            "unknown": unknown,
            "is_within": not (over or unknown),
            "is_apart": len(rows) > 1 and (len(paired) < 2 or row not in paired),
            # This row times the same search that `cakes` chose. Taking the luckier of the two would flatter CAKES.
            "is_repeat": row["adapter"] != "cakes" and row["params"] == "{}" and search_of(row) in chosen,
        }
        judged.append(row | facts)
    return judged


def _is_exact(row: Row) -> bool:
    """Whether the verdict counts a row as exact.

    A search that promises a recall of 1 must have it. Any other must be exact by design, so that it misses neighbours
    only by rounding, and have a `recall_float32` of at least 0.999.
    """
    if row["exact"]:
        return bool(row["recall"] == 1)
    return not row["approximate"] and row["recall_float32"] >= _ROUNDING_RECALL


def _amount(name: str, value: float) -> str:
    """Format a latency or a size with more digits than a table has, so that one just over its limit reads as over."""
    scale, unit = (1, "ms") if name == "p99" else (1e9, "GB") if value >= 1e9 else (1e6, "MB")
    return f"{float(f'{value / scale:.4g}'):,g} {unit}"

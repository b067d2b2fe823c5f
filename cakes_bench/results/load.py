"""Whether the machine was busy while a row was timed."""

from cakes_bench.results.schema import Row

# The machine was busy if other work took this share of the processors, or a tenth of the slices were slowed this much.
BUSY_LOAD, BUSY_SLOWDOWN = 0.15, 1.5


def was_busy(row: Row) -> bool:
    return (row.get("other_load") or 0) >= BUSY_LOAD or (row.get("slowdown") or 0) >= BUSY_SLOWDOWN


def own_p99(row: Row) -> float | None:
    """A row's p99 latency, or None if the machine was busy: the slowest queries then only waited for other work."""
    return None if was_busy(row) else row.get("p99_ms")

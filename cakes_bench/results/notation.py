"""How figures are written."""

import json
import math

from cakes_bench.results.schema import Row

FROM_DISK = " from disk"


def format_recall(recall: float) -> str:
    """Three decimals, rounded down so that a recall never seems to reach a target that it misses.

    A recall of at least 0.9995, but under 1, is written "1.000*".
    """
    return "1.000*" if 0.9995 <= recall < 1 else f"{math.floor(round(1000 * recall, 6)) / 1000:.3f}"


def format_share(share: float) -> str:
    """A percentage with at most one decimal, rounded down."""
    return f"{math.floor(round(1000 * share, 6)) / 10:g}%"


def format_qps(qps: float) -> str:
    return f"{qps:,.0f}" if qps >= 100 else f"{qps:.3g}"


def format_ratio(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.2g}"


def format_size(multiplier: int, cardinality: int) -> str:
    return f"{cardinality:,} (x{multiplier})" if multiplier > 1 else f"{cardinality:,}"


def format_seconds(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s" if seconds >= 0.001 else "under 1 ms"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"


def format_milliseconds(milliseconds: float) -> str:
    return f"{milliseconds:.2g}" if milliseconds < 10 else f"{milliseconds:,.0f}"


def format_percent(share: float) -> str:
    """A percentage with two significant figures, however small it is."""
    return f"{float(f'{100 * share:.2g}'):.12f}".rstrip("0").rstrip(".") + "%"


def format_bytes(count: float) -> str:
    megabytes = count / 1e6
    return (
        f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{megabytes:.0f} MB" if count >= 1e7 else f"{megabytes:.2g} MB"
    )


def format_index_size(row: Row) -> str:
    return format_bytes(row["index_bytes"]) + " on disk" * bool(row["from_disk"])


def format_params(params: str) -> str:
    return " ".join(f"{name}={value}" for name, value in json.loads(params).items())

"""The ratio of two rows' speeds, and how sure it is."""

import math
from typing import NamedTuple, Self

from cakes_bench.results.notation import format_ratio
from cakes_bench.results.schema import Row

DRIFT = 0.25  # how far a machine's speed may move between two timings that were not interleaved
_WIDEST_PASSES = math.log(2)  # a wider range is one interrupted pass


class Ratio(NamedTuple):
    value: float
    margin: float  # half the width of its 95% interval, in natural logarithms
    is_paired: bool

    @property
    def low(self) -> float:
        return self.value / math.exp(self.margin)

    @property
    def high(self) -> float:
        return self.value * math.exp(self.margin)

    @property
    def is_level(self) -> bool:
        return self.low <= 1 <= self.high

    @property
    def interval(self) -> str:
        return f"{format_ratio(self.low)} to {format_ratio(self.high)}"

    def over(self, other: Self) -> Self:
        return self._replace(value=self.value / other.value, margin=math.hypot(self.margin, other.margin))


def speed_ratio(row: Row, other: Row) -> Ratio:
    if not are_paired(row, other):
        return unpaired_ratio(row, other)
    return Ratio(row["qps"] / other["qps"], math.hypot(_margin(row), _margin(other)), is_paired=True)


def unpaired_ratio(row: Row, other: Row) -> Ratio:
    margin = math.hypot(_margin(row), _margin(other), math.log1p(DRIFT))
    return Ratio(row["qps"] / other["qps"], margin, is_paired=False)


def are_paired(row: Row, other: Row) -> bool:
    return row["timing_group"] is not None and row["timing_group"] == other["timing_group"]


def _margin(row: Row) -> float:
    """Half the width of a row's interval, in logarithms. Tables before version 4 give only the range of the passes."""
    if row["qps_high"] is None:
        return min(math.log(row["qps_max"] / row["qps_min"]), _WIDEST_PASSES) / 2
    return math.log(row["qps_high"] / row["qps"])

"""Timing several searches in short interleaved rounds, so that a change in the machine's speed affects them all.

A *row* is one search to time. Its queries are cut into *blocks*. A *slice* is one timing of one block, after a short
warm-up, and a *pass* is a slice of every block. In each *round*, every row times at most one slice, in random order.
"""

import random
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from cakes_bench.config.model import Timing
from cakes_bench.runner.rates import Estimate, Slice, estimate

ROUNDS = 24
_SHORTEST_SLICE = 0.015  # in seconds: several of the system's time slices
_WARM_UP = 0.01  # in seconds. With a quarter of that, hnswlib is timed a fifth slower, still refilling the cache.
_FEWEST_IN_A_BLOCK = 6  # so that a warm-up of one query is a small part of the time
_MOST_REPEATS = 25
_QUICK_SHARE = 0.25  # of the budget, which a quick row fills with further passes
_LIKE_SPEED = 1.5
_OVERRUN = 10  # a row that has taken this many budgets starts no further pass
_WIDEST_NOISE = 0.12  # a wider margin earns more passes, up to twice those planned
_COMPANIONS = 2


class Probe(NamedTuple):
    """A first, rough timing."""

    seconds: float  # for one query
    queries: int  # how many the budget allows, counting from the first
    keeps_whole: bool = False  # the queries must stay in one block, as for a batch that shares its work


class Layout(NamedTuple):
    """How a row's queries are timed. A pass goes through all the blocks, one a round."""

    blocks: list[tuple[int, int]]  # where each starts and stops
    passes: int
    repeats: int  # of a block within its slice, where it alone would be too short
    warm_up: int  # queries before each slice


class Timed(NamedTuple):
    seconds: float  # for going through the block once
    other_load: float


# Times a row's block, or gives None if the row has failed.
TimeSlice = Callable[[int, int], Timed | None]


def lay_out(probes: Mapping[int, Probe], queries: int, timing: Timing) -> dict[int, Layout]:
    """Decide each row's queries, blocks and passes.

    A row gets all the queries, or as many of the first as its budget allows. Rows of similar speed get the same number,
    so that they are compared on the same queries.
    """
    layouts, last = {}, 0
    for row, probe in sorted(probes.items(), key=lambda item: item[1].queries):
        count = probe.queries
        if not probe.keeps_whole:
            count = last = last if count < min(_LIKE_SPEED * last, queries) else count
        layouts[row] = _layout(probe, count, timing)
    return layouts


def _layout(probe: Probe, count: int, timing: Timing) -> Layout:
    """Cut a row's queries into blocks: at most ROUNDS / passes of them, which is 8 by default.

    There are fewer if a block would be too small or too quick to time. Under a budget, a very quick block is repeated
    within its slice, and a quick row gets more passes.
    """
    whole = probe.seconds * count
    most_blocks = min(ROUNDS // timing.passes, count // _FEWEST_IN_A_BLOCK, int(whole / (_SHORTEST_SLICE + _WARM_UP)))
    parts = 1 if probe.keeps_whole else max(1, most_blocks)
    blocks = [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    warm_up = max(1, min(count, round(_WARM_UP / probe.seconds)))
    if timing.budget_seconds is None:
        return Layout(blocks, timing.passes, 1, warm_up)
    repeats = max(1, min(round(_SHORTEST_SLICE / whole), _MOST_REPEATS))
    affordable = int(_QUICK_SHARE * timing.budget_seconds / (whole * repeats + parts * warm_up * probe.seconds))
    return Layout(blocks, max(timing.passes, min(ROUNDS // parts, affordable)), repeats, warm_up)


def interleave(
    layouts: Mapping[int, Layout], time_slice: TimeSlice, queries: int, timing: Timing, shuffler: random.Random
) -> tuple[list[Slice], Estimate]:
    """Run the rounds. Return the slices of the rows that did not fail, in the order that they ran, and their rates.

    Under a budget, a row whose noise is still over 12% gets extra passes, until it has had twice those planned.
    """
    live, slices, first_round = dict(layouts), list[Slice](), 0
    passes = {row: layout.passes for row, layout in live.items()}
    longest = _OVERRUN * (timing.budget_seconds or float("inf"))

    def within_budget(row: int) -> bool:
        return sum(one.seconds for one in slices if one.row == row) < longest

    for further in range(timing.passes, -1, -1):
        rounds = max((len(live[row].blocks) * passes[row] for row in live), default=0)
        turns = {row: _turns(live[row], passes[row], rounds, within_budget, row, shuffler) for row in live}
        for number in range(first_round, first_round + rounds):
            for row in shuffler.sample(sorted(live), len(live)):
                if (block := next(turns[row], None)) is None:
                    continue
                if timed := time_slice(row, block):
                    start, stop = live[row].blocks[block]
                    slices.append(Slice(row, block, number, stop - start, *timed))
                else:
                    del live[row]
        slices, first_round = [one for one in slices if one.row in live], first_round + rounds
        found = estimate(slices, queries) if slices else Estimate({}, [])
        unsure = {row for row, rate in found.rates.items() if rate.noise > _WIDEST_NOISE and within_budget(row)}
        if not (further and unsure and timing.budget_seconds):
            break
        # The quickest rows go along, to show each round's slowdown.
        quick = sorted(live.keys() - unsure, key=lambda row: live[row].blocks[0][1] / found.rates[row].qps)
        going = unsure.union(quick[:_COMPANIONS])
        passes = {row: layout.passes // timing.passes * (row in going) for row, layout in live.items()}
    return slices, found


def _turns(
    layout: Layout, passes: int, rounds: int, within_budget: Callable[[int], bool], row: int, shuffler: random.Random
) -> Iterator[int | None]:
    """Yield the block that a row times in each round, or None. Fewer slices than rounds are spread evenly."""
    count, blocks = passes * len(layout.blocks), list[int]()
    taking = {rounds * turn // count for turn in range(count)}
    for number in range(rounds):
        if number in taking and not blocks and within_budget(row):
            blocks = shuffler.sample(range(len(layout.blocks)), len(layout.blocks))
        yield blocks.pop() if number in taking and blocks else None

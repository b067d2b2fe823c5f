"""What the planner builds for a workload. Its tuner or its clock is a stand-in, so nothing here is timed."""

import numpy as np
import pytest
from inside import segment_of

from cakes_core import Index, Trial, Tuning
from cakes_core.planner import autotune, costs
from cakes_core.planner.filter import Entry, plan_search
from cakes_core.planner.planner import Planner
from cakes_core.segments.merging import merge_policy
from cakes_core.segments.segment import Segment
from cakes_core.segments.view import Mask, SegmentView

POINTS = np.random.default_rng(0).random((20_000, 3), np.float32)
SEGMENT = segment_of(Index(POINTS))


def sketch_wins(segment, names, k, threads):
    return Tuning(k, "sketch", "sketch", tuple(Trial("sketch", mode, 1e6, 1, False) for mode in ("single", "batch")))


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    """And what would go to the background is done at once."""
    monkeypatch.setattr(Segment, "is_sketch_compiled", lambda *_: True)
    monkeypatch.setattr("cakes_core.planner.background.submit", lambda owner, _name, job: job(owner))


def calls_before_building(planner, per_call, k=10):
    return next(calls for calls in range(10**6) if planner.choose(k, per_call, 1) == "sketch")


@pytest.mark.parametrize("per_call", [1, 100])
def test_it_scans_until_the_scans_would_have_paid(per_call, monkeypatch):
    price = costs.seconds_to_build(SEGMENT) + costs.SECONDS_TO_TUNE
    for compiling in (0, SEGMENT.family.seconds_to_compile):
        monkeypatch.setattr(Segment, "is_sketch_compiled", lambda *_, compiling=compiling: not compiling)
        planner = Planner(SEGMENT, 1, tuner=sketch_wins)
        assert calls_before_building(planner, per_call) == (price + compiling) // costs.seconds_to_scan(
            SEGMENT, per_call, 1
        )
        assert (SEGMENT.sketch, planner.segment.tree) == (None, None)
        assert planner.segment.sketch is not None


def test_a_tuning_serves_a_near_k_and_a_far_one_must_earn_its_own():
    planner = Planner(SEGMENT, 1, tuner=sketch_wins)
    planner.tune(10)
    assert (planner.choose(40, 1, 1), planner.choose(41, 1, 1), list(planner.tunings)) == ("sketch", "sketch", [10])
    planner.choose(41, 10**6, 1)
    assert list(planner.tunings) == [10, 41]


def test_a_scan_that_won_the_large_batch_gets_only_large_batches():
    planner = Planner(SEGMENT, 1, tuner=lambda _segment, _names, k, _threads: Tuning(k, "sketch", "linear", ()))
    planner.tune(10)
    calls = (1, 1), (127, 1), (128, 1), (127, 16), (128, 16)
    assert [planner.choose(10, *call) for call in calls] == ["sketch", "sketch", "linear", "sketch", "linear"]
    assert planner.has_earned()


@pytest.mark.parametrize(("sketch_qps", "expected"), [(1000, "linear"), (10**7, "sketch")])
def test_the_scan_is_timed_on_a_large_batch_only_if_it_might_win(sketch_qps, expected, monkeypatch):
    planner, batches = Planner(SEGMENT, 1), []

    def rates(searcher, _sample, _k, per_call, _enough, _hopeless):
        batches.append(per_call)
        if searcher is planner.searcher("linear"):
            return (5000 if per_call >= 256 else 100), 1000, False
        return (1000 if per_call == 1 else sketch_qps), 1000, False

    monkeypatch.setattr(autotune, "_time", rates)
    tuning = planner.tune(10)
    assert (tuning.single, tuning.batch) == ("sketch", expected)
    assert (costs.LARGE_BATCH in batches) == (expected == "linear")


def test_what_was_earned_elsewhere_is_built_at_once_unless_nothing_could_win():
    assert calls_before_building(Planner(SEGMENT, 1, has_earned=True, tuner=sketch_wins), 1) == 0
    assert Planner(segment_of(Index(POINTS[:20])), 1, has_earned=True, tuner=None).choose(1, 10**9, 1) == "linear"


def test_the_count_that_passes_decides_between_a_list_and_a_budget():
    planner = Planner(SEGMENT, 1, tuner=sketch_wins)
    planner.tune(10)
    few, half = (
        plan_search(Entry(planner, Mask(20_000, np.arange(n))), POINTS[:1], "auto", 10, 1, False) for n in (50, 10_000)
    )
    assert (few.searcher, len(few.scope.listed), few.fallback) == (planner.searcher("linear"), 50, None)
    assert (half.searcher, len(half.fallback(POINTS[:1]).scope.listed)) == (planner.searcher("sketch"), 10_000)
    assert 0 < half.scope.visit_budget < 20_000


@pytest.mark.parametrize(
    ("sizes", "limit", "expected"),
    [
        ([600, 100], None, [([0], False), ([1], False)]),
        ([600, 100, 20], None, [([0, 1, 2], True)]),
        ([(600, 449), (9, 0), 10], None, [([0], True), ([2], False)]),
        ([(600, 9), 400, 400, 400], 1000, [([0], False), ([1, 2], True), ([3], False)]),
    ],
)
def test_which_segments_merge(sizes, limit, expected):
    def view(size, present=None):
        return SegmentView(
            segment_of(Index(POINTS[:size])), None if present is None else Mask(size, np.arange(present))
        )

    assert list(merge_policy([view(*np.atleast_1d(size)) for size in sizes], limit)) == expected

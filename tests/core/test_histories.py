"""Any history of changes and filters, against a plain dictionary of points and a scan of it."""

import pickle
from typing import Any, NamedTuple

import numpy as np
import pytest
from filtering import WHERES, agreement, as_columns, assert_blocked_joins, assert_searches, draw_rows, matches
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from rapidfuzz.distance import Hamming, Levenshtein
from scan import TREE_SEARCHES, table
from scipy.spatial import distance
from scipy.stats import wasserstein_distance
from storage.samples import dtw, jaccard

from cakes_core import Index

SEEDS = st.integers(0, 2**32)
TITLES = st.lists(st.sampled_from(["tenant", "tags", "year"]), max_size=2, unique=True)


class Kind(NamedTuple):
    metric: Any
    draw: Any  # A point, from a generator and a *strangeness* of 0, 1 or 2: how unlike the first points it may be.
    reference: Any
    has_sketch: bool = False
    tolerance: float = 0.0  # With none, the reference gives the same bits, and so settles ties too.


def numbers(rng, strangeness, size):
    """Few values, so that ties are common. The first fit in bytes; strange ones lie far off, or need float64."""
    return rng.integers(3, size=size) + [0, 4096.5, 1 + 2.0**-30][strangeness]


def letters(rng, strangeness, size):
    alphabet = ["ab", "bcé", [*"ab", *map(chr, range(300, 900))]][strangeness]
    return "".join(rng.choice(list(alphabet), size))


def taxicab(a, b):
    return np.abs(a - b).sum()


def warped(rng, strangeness):
    return numbers(rng, strangeness % 2, (rng.integers(3, 6), 2)) * (1j if strangeness == 2 else 1)


KINDS = {
    "euclidean": Kind("euclidean", lambda *draw: numbers(*draw, 17), distance.euclidean, True, 1e-12),
    "few-dimensions": Kind("euclidean", lambda *draw: numbers(*draw, 2), distance.euclidean, True, 1e-12),
    "cosine": Kind("cosine", lambda *draw: numbers(*draw, 9) - 0.5, distance.cosine, True, 1e-12),
    "sqeuclidean": Kind("sqeuclidean", lambda *draw: numbers(*draw, 9), distance.sqeuclidean, True, 1e-12),
    "correlation": Kind(
        "correlation", lambda *draw: np.append(numbers(*draw, 8), -1), distance.correlation, True, 1e-9
    ),
    "inner-product": Kind("ip", lambda *draw: numbers(*draw, 9) - 1, lambda a, b: -a @ b, True, 1e-12),
    "manhattan": Kind("manhattan", lambda *draw: numbers(*draw, 3), taxicab),
    "bits": Kind(
        "hamming", lambda rng, strangeness: rng.random(70) < strangeness / 3 + 0.03, lambda a, b: sum(a != b), True
    ),
    "hamming": Kind("hamming", lambda *draw: letters(*draw, 8), Hamming.distance),
    "levenshtein": Kind("levenshtein", lambda rng, odd: letters(rng, odd, rng.integers(9)), Levenshtein.distance, True),
    "sets": Kind("jaccard", lambda rng, odd: set(letters(rng, odd, rng.integers(4))), jaccard),
    "wasserstein": Kind(
        "wasserstein", lambda rng, odd: numbers(rng, odd, rng.integers(1, 5)), wasserstein_distance, False, 1e-12
    ),
    "dtw": Kind("dtw", warped, dtw, True, 1e-12),
    "function": Kind(taxicab, lambda *draw: numbers(*draw, 3), taxicab),
}


class History(RuleBasedStateMachine):
    def __init__(self, kind, path):
        super().__init__()
        self.kind, self.path = kind, path
        # Each tree search compiles again for each number type, and the three meet segments and masks in the same way.
        trees = TREE_SEARCHES if kind.metric in ("euclidean", "levenshtein") else ["depth-first"]
        self.algorithms = ["auto", "linear", *["sketch"] * kind.has_sketch, *trees * (kind.metric != "dtw")]
        self.options = {"channels": "last"} if kind.metric == "dtw" else {}

    def draw(self, rng, count, strangeness):
        return [self.kind.draw(rng, strangeness) for _ in range(count)]

    @initialize(seed=SEEDS, count=st.sampled_from([90, 1, 25]), reorder=st.booleans())
    def start(self, seed, count, reorder):
        points = self.draw(np.random.default_rng(seed), count, 0)
        self.points, self.names, self.next_id = dict(enumerate(points)), {}, count
        self.rows = draw_rows(np.random.default_rng(seed), count)  # By id.
        options = {"reorder": reorder, "attributes": as_columns(self.rows), **self.options}
        self.index = Index(points, self.kind.metric, threads=1, **options)

    @rule(
        seed=SEEDS, counts=st.lists(st.sampled_from([15, 3, 1, 0, 40]), min_size=1, max_size=3), is_named=st.booleans()
    )
    def add(self, seed, counts, is_named):
        rng = np.random.default_rng(seed)
        for count in counts:
            points, ids = self.draw(rng, count, rng.integers(3)), range(self.next_id, self.next_id + count)
            names = [f"point {id_}" for id_ in ids] if is_named else None
            self.rows += (rows := draw_rows(rng, count))
            added = self.index.add(points[0] if count == 1 else points, names, attributes=as_columns(rows))
            assert added.tolist() == list(ids)
            self.points |= zip(ids, points, strict=True)
            self.names |= zip(ids, names or (), strict=is_named)
            self.next_id += count

    @rule(seed=SEEDS, share=st.sampled_from([0.1, 0.02, 0.2, 0.5, 1]))
    def remove(self, seed, share):
        rng = np.random.default_rng(seed)
        ids = [id_ for id_ in rng.permutation(list(self.points)).tolist() if rng.random() < share]
        self.index.remove(ids)
        for id_ in ids:
            del self.points[id_]
            self.names.pop(id_, None)

    @rule()
    def remove_one_that_is_absent(self):
        absent = min(set(range(self.next_id + 1)) - set(self.points))
        with pytest.raises(ValueError, match=f"id {absent} "):
            self.index.remove([*self.points, absent])

    @precondition(lambda self: self.points)
    @rule()
    def tune(self):
        self.index.tune(min(3, len(self.points)), match=["tags"])

    @rule(way=st.sampled_from(["mapped", "read", "pickled"]))
    def save_and_load(self, way):
        if way == "pickled" or callable(self.kind.metric):
            self.index = pickle.loads(pickle.dumps(self.index))
        else:
            self.index.save(self.path)
            self.index = Index.load(self.path, 1, memory_map=way == "mapped")

    @rule(seed=SEEDS, share=st.sampled_from([None, 0.6, 0.1, 0.0]), as_mask=st.booleans())
    def search(self, seed, share, as_mask):
        rng = np.random.default_rng(seed)
        mask = rng.random(self.next_id) < (1 if share is None else share)
        among = None if share is None else mask if as_mask else rng.permutation(np.flatnonzero(mask).repeat(2))
        ids, queries = [id_ for id_ in self.points if mask[id_]], [self.kind.draw(rng, odd) for odd in range(3)]
        with pytest.raises(ValueError, match="k must be at most"):
            self.index.knn(queries, len(ids) + 1, among=among)
        distances, ranked = self.scan(queries, ids)
        for algorithm in self.algorithms:
            for k in {1, min(4, len(ids)), len(ids)} if ids else ():
                for rows in (slice(1), slice(3)):
                    found = self.index.knn(queries[rows], k, algorithm, among=among)
                    np.testing.assert_equal(tuple(found), (distances[rows, :k], ranked[rows, :k]), algorithm)
            for radius in (np.inf, *distances[0, len(ids) // 3 :][:1]):
                for ball, row, row_ids in zip(
                    self.index.within(queries, radius, algorithm, among=among), distances, ranked, strict=True
                ):
                    np.testing.assert_equal(tuple(ball), (row[row <= radius], row_ids[row <= radius]), algorithm)

    @precondition(lambda self: 1 < len(self.points) < 120)
    @rule(data=st.data(), k=st.integers(1, 4))
    def graph(self, data, k):
        ids, algorithm, k = list(self.points), data.draw(st.sampled_from(self.algorithms)), min(k, len(self.points) - 1)
        distances, ranked = self.scan(list(self.points.values()), ids, checked=2)
        is_self = ranked == np.array(ids)[:, None]
        order = np.argsort(~is_self, axis=1, kind="stable")
        for include_self, columns in ((True, order[:, :k]), (False, order[:, 1 : k + 1])):
            expected = tuple(np.take_along_axis(values, columns, axis=1) for values in (distances, ranked))
            np.testing.assert_equal(tuple(self.index.graph(k, include_self, algorithm)), expected)

    @precondition(lambda self: self.points)
    @rule(data=st.data(), seed=SEEDS, titles=TITLES, where=st.sampled_from([None, *WHERES]), is_among=st.booleans())
    def filter(self, data, seed, titles, where, is_among):
        rng, algorithm = np.random.default_rng(seed), data.draw(st.sampled_from(self.algorithms))
        ids, rows, among = list(self.points), [self.rows[id_] for id_ in self.points], rng.random(self.next_id) < 0.8
        passes = np.array([WHERES[where](row) if where else True for row in rows]) & (among[ids] | (not is_among))
        filters = {"where": where, "among": among if is_among else None}
        queries, wanted = [self.kind.draw(rng, odd % 3) for odd in range(5)], draw_rows(rng, 5)
        allowed = [[matches(row, {title: one[title] for title in titles}) for row in rows] for one in wanted]
        distances, match = self.by_place(queries, ids), as_columns(wanted, titles)
        assert_searches(self.index, queries, distances, passes & allowed, 4, algorithm, match=match, **filters)
        if 2 < len(ids) < 120:
            distances = self.by_place(list(self.points.values()), ids)
            may_pair, radius = agreement(rows, titles) & passes & passes[:, None], np.sort(distances[0])[2]
            assert_blocked_joins(self.index, distances, may_pair, radius, 2, algorithm, match=titles, **filters)

    def by_place(self, queries, ids):
        distances, ranked = self.scan(queries, ids, checked=1)
        return np.take_along_axis(distances, ranked.argsort(axis=1), axis=1)

    def scan(self, queries, ids, checked=3):
        """The bits are those of a new index's scan, which the reference confirms for the first few queries."""
        if not ids:
            return np.empty((len(queries), 0)), np.empty((len(queries), 0), int)
        points, tolerance = [self.points[id_] for id_ in ids], self.kind.tolerance
        distances, rows = Index(points, self.kind.metric, threads=1, **self.options).knn(queries, len(ids), "linear")
        truth = table(self.kind.reference, queries[:checked], points)
        np.testing.assert_allclose(
            distances[:checked], np.take_along_axis(truth, rows[:checked], 1), tolerance, tolerance
        )
        assert np.array_equal(np.lexsort((rows, distances)), np.tile(np.arange(len(ids)), (len(queries), 1)))
        return distances, np.array(ids)[rows]

    @invariant()
    def holds_the_points(self):
        assert (self.index.ids.tolist(), len(self.index)) == (list(self.points), len(self.points))
        assert self.index.attributes.to_dicts() == [self.rows[id_] for id_ in self.points]
        assert {id_: name for id_, name in enumerate(self.index.names or ()) if name} == self.names

    def teardown(self):
        if hasattr(self, "index"):
            self.search(0, None, False)


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_any_history_answers_as_a_scan_does(name, tmp_path):
    chosen = settings(
        max_examples=25,
        stateful_step_count=14,
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    run_state_machine_as_test(lambda: History(KINDS[name], tmp_path / "index"), settings=chosen)

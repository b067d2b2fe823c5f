"""Files must outlive the release that wrote them."""

import pickle

import numpy as np
import pytest
from inside import planner_of, segment_of
from rapidfuzz.distance import Levenshtein
from storage.samples import (
    ATTRIBUTES,
    CHANGED,
    FIXTURES,
    NAMES,
    SAMPLES,
    document_in,
    fixtures_of,
    layouts_in,
    record_in,
)

from cakes_core import Index
from cakes_core.common.layouts import LAYOUTS
from cakes_core.sketches.vectors.tables import Table
from cakes_core.storage.blocks import FORMAT_VERSION
from cakes_core.storage.contents import restore_points
from cakes_core.storage.file import write_file
from cakes_core.tree.layout import Tree

ADVICE = "raise the version of its `@stored`, then run `make index-fixtures`"
EUCLIDEAN = SAMPLES["euclidean"]

pytestmark = pytest.mark.filterwarnings("ignore:.*is from another release")


@pytest.mark.slow
@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("*.cakes")), ids=lambda fixture: fixture.name)
def test_every_fixture_opens_and_answers(fixture):
    SAMPLES[fixture.name.split(".")[0]].assert_answers(Index.load(fixture))


def test_the_first_fixture_has_its_names_and_tuning():
    index = Index.load(fixtures_of("euclidean")[0])
    assert index.names == NAMES
    assert list(planner_of(index).tunings) == [3]


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.slow
def test_the_first_fixtures_keep_their_trees(name):
    np.testing.assert_equal(segment_of(Index.load(fixtures_of(name)[0])).tree, planner_of(SAMPLES[name].build()).tree())


def test_pickled_answers_of_the_first_release_open():
    found, tuning, clusters = pickle.loads((FIXTURES / "answers.01.pickle").read_bytes())
    assert (found.ids.tolist(), tuning.k, tuning.trials[0].mode, clusters.cardinality[0]) == ([[1]], 1, "single", 3)


def test_a_pickle_of_the_first_format_opens():
    index = pickle.loads((FIXTURES / "levenshtein.01.pickle").read_bytes())
    SAMPLES["levenshtein"].assert_answers(index)


def test_a_pickle_that_pruned_under_a_function_without_being_told_to_now_scans():
    index = pickle.loads((FIXTURES / "function.01.pickle").read_bytes())
    assert segment_of(index).sketch
    assert index.count_distances([(3, 0)], 1, "auto").tolist() == [100]
    for algorithm in ("auto", "sketch"):
        assert index.knn([(3.4, 0)], 2, algorithm).ids.tolist() == [[3, 4]]


@pytest.mark.parametrize("suffix", ["cakes", "limited.cakes", "pickle"])
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_changed_index_of_each_format_keeps_its_ids_and_names(version, suffix):
    path = CHANGED / f"version-{version}.{suffix}"
    index = pickle.loads(path.read_bytes()) if suffix == "pickle" else Index.load(path)
    part_limit, parts = (100, 2) if "limited" in suffix else (None, 3 if version == 2 else 2)
    assert index._recipe.segment_limit == part_limit
    words = [*SAMPLES["levenshtein"].points_and_queries()[0], "x", "xy", "xyz", "z", "zz", "zzz", "q", "ok"]
    names, ids = ["", "", *NAMES[2:], *"ABCDEF", "", ""], sorted(set(range(48)) - {*range(1, 30, 2), 38, 41, 46})
    assert index.ids.tolist() == ids
    assert index.names == tuple(name * (id_ in ids) for id_, name in enumerate(names))
    for algorithm in ("linear", "sketch", "depth-first"):
        nearest = sorted(ids, key=lambda id_: Levenshtein.distance("xyg", words[id_]))
        assert index.knn("xyg", 20, algorithm).ids.tolist() == [nearest[:20]]
    assert (len(index._snapshot.entries), index.add("next").tolist()) == (parts, [48])


@pytest.mark.parametrize("suffix", ["cakes", "pickle"])
@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_attributes_of_each_format(version, suffix):
    path = CHANGED / f"attributes-{version}.{suffix}"
    index = pickle.loads(path.read_bytes()) if suffix == "pickle" else Index.load(path)
    assert index.attributes.to_dict(as_series=False) == ATTRIBUTES
    assert segment_of(index).attributes.postings.keys() == {"tenant", "tags"}
    assert index.within("a", 9, match={"tenant": 7, "tags": "b"}, where="price > 1")[0].ids.tolist() == [3]


def test_an_index_of_the_first_format_can_be_changed_and_saved(path):
    index = Index.load(fixtures_of("euclidean")[0])
    index.remove(index.add(np.zeros((2, 20)), ["gone", "too"]))
    index.save(path)
    assert Index.load(path).names == (*NAMES, "", "")
    EUCLIDEAN.assert_answers(Index.load(path))


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.slow
def test_no_layout_changes_without_a_new_version(name, path):
    SAMPLES[name].build().save(path)
    assert layouts_in(path) == layouts_in(fixtures_of(name)[-1]), ADVICE


def test_every_layout_has_a_fixture_and_a_name_of_its_own():
    recorded = {layout for name in SAMPLES for layout in layouts_in(fixtures_of(name)[-1])}
    assert recorded == set(LAYOUTS.values())
    assert len(dict(LAYOUTS.values())) == len(LAYOUTS)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.slow
def test_the_points_and_options_alone_give_the_index_again(name, path, monkeypatch):
    monkeypatch.setitem(LAYOUTS, Tree, ("tree", 999))
    with pytest.warns(UserWarning, match=rf"{name}\.01\.cakes .* tree is rebuilt"):
        rebuilt = Index.load(fixtures_of(name)[0])
    SAMPLES[name].assert_answers(rebuilt)
    np.testing.assert_equal(rebuilt.clusters(), SAMPLES[name].build().clusters())


def test_an_unknown_part_of_a_sketch_costs_only_the_sketch(saved, monkeypatch):
    monkeypatch.setitem(LAYOUTS, Table, ("vector-sketch-table", 999))
    monkeypatch.setattr("cakes_core.segments.segment.build_tree", None)
    with pytest.warns(UserWarning, match="sketch is rebuilt"):
        index = Index.load(saved)
    assert segment_of(index).sketch is None
    EUCLIDEAN.assert_answers(index)


def test_a_tuning_that_chose_an_unknown_search_is_dropped(saved):
    tunings = [{"k": k, "single": "linear", "batch": batch, "trials": []} for k, batch in [(1, "later"), (9, "sketch")]]
    document = document_in(saved)
    document["parts"][0]["record"]["tunings"] = tunings
    write_file(saved, document)
    assert list(planner_of(Index.load(saved)).tunings) == [9]


@pytest.mark.parametrize("metric", ["levenshtein", "jaccard"])
def test_any_letter_is_recovered(metric, path):
    words = ["", "\0", "🍰\ud800", "".join(map(chr, range(200)))]
    points = words if metric == "levenshtein" else [set(words[:count]) for count in range(5)]
    Index(points, metric).save(path)
    assert restore_points(record_in(path)["points"]) == points

import errno
import os
import re
import stat
from pathlib import Path

import numba
import numpy as np
import pytest
from inside import planner_of, segment_of
from storage.samples import COUNT, NAMES, SAMPLES

from cakes_core import Index

pytestmark = pytest.mark.slow


EUCLIDEAN = SAMPLES["euclidean"]


def arrays_in(structure):
    if isinstance(structure, tuple):
        return [array for field in structure for array in arrays_in(field)]
    return [structure] if isinstance(structure, np.ndarray) else []


def structures_of(index):
    segment = segment_of(index)
    return segment.space, segment.tree, segment.sketch


@pytest.mark.parametrize("memory_map", [True, False])
@pytest.mark.parametrize("name", SAMPLES)
def test_a_loaded_index_answers_and_needs_no_new_code(name, memory_map, path):
    built = SAMPLES[name].build()
    built.save(path)
    loaded = Index.load(path, memory_map=memory_map)
    assert numba.typeof(structures_of(loaded)) == numba.typeof(structures_of(built))
    assert all(array.ctypes.data % 64 == 0 for array in arrays_in(structures_of(loaded)) if array.size)
    segment_of(built).known_repeats.clear()  # A file's are found again on need.
    assert (len(loaded), loaded.metric, loaded.names, loaded.nbytes) == (COUNT, built.metric, None, built.nbytes)
    SAMPLES[name].assert_answers(loaded)


@pytest.mark.parametrize(
    ("points", "metric"),
    [
        ([[1.0, 2.0]], "euclidean"),
        (["", ""], "levenshtein"),
        ([set(), set()], "jaccard"),
        ([[0.1], [0.3]], "manhattan"),
    ],
)
def test_the_smallest_indexes(points, metric, path):
    Index(points, metric).save(path)
    assert Index.load(path).knn(points[:1], 1, "depth-first").distances.tolist() == [[0.0]]


def test_the_tuning_is_kept(path, monkeypatch):
    index = EUCLIDEAN.build()
    tuning = index.tune(3)
    index.save(str(path))
    monkeypatch.setattr("cakes_core.planner.planner.Planner.tune", None)
    loaded, queries = Index.load(str(path)), EUCLIDEAN.points_and_queries()[1]
    assert planner_of(loaded).tunings == {3: tuning}
    assert np.array_equal(loaded.knn(queries, 3).ids, index.knn(queries, 3, "linear").ids)


def test_a_sketch_can_be_built_after_loading(path):
    Index(EUCLIDEAN.points_and_queries()[0]).save(path)
    loaded = Index.load(path)
    assert segment_of(loaded).sketch is None
    EUCLIDEAN.assert_answers(loaded)


def test_the_points_are_stored_once(path):
    index = Index(np.random.default_rng(0).random((500, 256), np.float32))
    index.save(path)
    assert path.stat().st_size < index.nbytes + 4096


def test_names_survive_another_save(saved):
    Index.load(saved).save(saved)
    assert Index.load(saved).names == NAMES


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a"], "1 names for 40 points"),
        ([1] * COUNT, "int in row 0"),
        ("a" * COUNT, "got str"),
        (set(NAMES), "got set"),
    ],
)
def test_bad_names(names, message, path):
    with pytest.raises((TypeError, ValueError), match=message):
        EUCLIDEAN.build().save(path, names=names)
    assert not list(path.parent.iterdir())


def test_replacing_or_removing_the_file_leaves_a_loaded_index_whole(saved):
    loaded = Index.load(saved)
    loaded.save(saved)
    EUCLIDEAN.assert_answers(Index.load(saved))
    Index([[1.0]]).save(saved)
    EUCLIDEAN.assert_answers(loaded)
    saved.unlink()
    EUCLIDEAN.assert_answers(loaded)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(failure, saved, monkeypatch):
    def fail(_):
        raise failure

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        Index([[1.0]]).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_saving_keeps_a_link_and_the_permissions(saved):
    link = saved.with_name("link")
    link.symlink_to(saved)
    saved.chmod(0o600)
    Index([[1.0]]).save(link)
    assert link.is_symlink()
    assert (len(Index.load(saved)), stat.S_IMODE(saved.stat().st_mode)) == (1, 0o600)


def test_paths_that_cannot_be_used_are_named(tmp_path):
    index = Index([[1.0]])
    for action in (index.save, Index.load):
        with pytest.raises(FileNotFoundError, match="absent/points"):
            action(tmp_path / "absent" / "points")
        with pytest.raises(ValueError, match=re.escape(str(tmp_path))):
            action(tmp_path)


def test_the_examples_in_the_manual(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "saved-indexes.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    variables = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, variables)
    assert variables["nearest"] == "row 7"
    assert variables["copy"].names == variables["index"].names

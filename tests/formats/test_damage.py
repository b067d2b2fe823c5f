"""Cut and altered files either read as sound points or raise a one-line InputError. Nothing else may happen."""

import gzip

import numpy as np
import pytest
from formats import writers
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cakes_bench.common.errors import InputError
from cakes_bench.formats import read_points, read_shape

ROWS = {name: writers.sample_rows(dtype) for name, _, dtype in writers.BINARY_FORMATS}
FILES = {name: write(ROWS[name]) for name, write, _ in writers.BINARY_FORMATS}
FILES |= {f"{name}.gz": gzip.compress(FILES[name], mtime=0) for name in ("a.npy", "a.fvecs", "a.fbin")}
FILES["fasttext.bin"] = writers.fasttext(np.ones((9, 3), "f4"), ["tea", "café"], 2, 3)
FILES["sets.hdf5"] = writers.hdf5([1, 2, 3], size_train=[2, 1], test=[1], size_test=[1])
FILES["radio.hdf5"] = writers.hdf5(X=np.ones((3, 4, 2), "f4"), Z=[10, 0, 10])

seeded = settings(
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def attempt(read, path):
    try:
        return read(path)
    except InputError as error:
        assert error.message.startswith(str(path))
        assert "\n" not in error.message
        return None


@pytest.mark.parametrize("name", FILES)
@seeded
@given(data=st.data())
def test_a_cut_file_is_refused(save, name, data):
    path = save(name, FILES[name][: data.draw(st.integers(0, len(FILES[name]) - 1))])
    file = attempt(read_points, path)
    if file is not None:  # a vecs file has no row count, so one cut between rows is a shorter file
        assert name.endswith("vecs")
        np.testing.assert_array_equal(file.points, ROWS[name][: len(file.points)])


@pytest.mark.parametrize("name", FILES)
@seeded
@given(data=st.data())
def test_an_altered_file_is_refused_or_sound(save, capfd, name, data):
    content = bytearray(FILES[name])
    places = st.integers(0, 15) | st.integers(0, len(content) - 1)
    for place, value in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), min_size=1, max_size=4)):
        content[place] = value
    path = save(name, bytes(content))
    shape, file = attempt(read_shape, path), attempt(read_points, path)
    assert capfd.readouterr().err == ""
    if file is not None:
        assert shape.count == len(file.points) > 0
        assert all(np.isfinite(point).all() for point in file.points)

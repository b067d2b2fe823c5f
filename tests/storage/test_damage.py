import os
import pickle
import struct

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from storage.samples import SAMPLES, document_in, fixtures_of

from cakes_core import Index
from cakes_core.storage.blocks import Packed, pack
from cakes_core.storage.file import write_file

EUCLIDEAN = SAMPLES["euclidean"]


def assert_refused(path, content, message="", memory_map=True):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=rf"points\.cakes .*{message}"):
        Index.load(path, memory_map=memory_map)


def test_every_cut_and_every_altered_byte_is_refused(path):
    Index([[1.0, 2.0], [3.0, 4.0]]).save(path, names=["a", "b"])
    whole = path.read_bytes()
    for place in range(len(whole)):
        assert_refused(path, whole[:place], "cut short")
        assert_refused(path, whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])


@settings(max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(name=st.sampled_from(list(SAMPLES)), memory_map=st.booleans(), data=st.data())
def test_any_splice_is_refused(name, memory_map, data, path):
    whole = fixtures_of(name)[-1].read_bytes()
    start = data.draw(st.integers(0, 64) | st.integers(0, len(whole)))
    patch = data.draw(st.binary(max_size=32) | st.just(bytes(4096)) | st.just(whole[512:1024]))
    removed = data.draw(st.just(len(patch)) | st.integers(0, len(whole)))
    altered = whole[:start] + patch + whole[start + removed :]
    if altered != whole:
        assert_refused(path, altered, memory_map=memory_map)


def test_a_newer_format_is_refused(saved):
    whole = saved.read_bytes()
    assert_refused(saved, whole[:8] + struct.pack("<I", 2) + whole[12:], "format version 2, newer")


@pytest.mark.parametrize("content", [b"x,y\n1,2\n", pickle.dumps(list(range(99))), bytes(4096)])
def test_another_kind_of_file_is_refused(content, path):
    assert_refused(path, content, "not a saved index")


def test_a_later_metric_is_refused(saved):
    write_file(saved, pack({**document_in(saved), "metric": "haversine"}))
    assert_refused(saved, saved.read_bytes(), "newer one.*haversine")


@pytest.mark.parametrize("array", ['"dtype":"|O","shape":[1]', '"dtype":"<f8","shape":[1000000000000]'])
def test_an_array_can_neither_hold_objects_nor_outgrow_its_block(array, path):
    write_file(path, Packed(f'{{"metric":"cosine","points":{{"block":0,{array}}}}}', [np.ones(8, np.uint8)]))
    assert_refused(path, path.read_bytes(), "(references|object|reshape)")


@pytest.mark.parametrize("share_left", [0, 1])
def test_writing_into_a_mapped_file_stops_its_index(share_left, saved):
    os.utime(saved, (0, 0))  # Else the write could fall in the same tick of the file system's clock.
    mapped, copied = Index.load(saved), Index.load(saved, memory_map=False)
    saved.write_bytes(bytes(saved.stat().st_size * share_left))
    query = np.zeros(20)
    for use in (mapped.knn, lambda query: mapped.within(query, 1), mapped.count_distances):
        with pytest.raises(ValueError, match="was overwritten"):
            use(query)
    for use in (mapped.tune, mapped.clusters, lambda: mapped.save(saved), lambda: pickle.dumps(mapped)):
        with pytest.raises(ValueError, match="was overwritten"):
            use()
    EUCLIDEAN.assert_answers(copied)


def test_touching_a_mapped_file_is_harmless(saved):
    mapped = Index.load(saved)
    os.utime(saved, (0, 0))
    EUCLIDEAN.assert_answers(mapped)

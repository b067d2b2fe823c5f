"""Sparse files, as SciPy and scikit-learn write them."""

import h5py
import numpy as np
import pytest
from scipy import io, sparse
from sklearn.datasets import dump_svmlight_file

from cakes_bench.errors import InputError
from cakes_bench.formats import ReadOptions, read_blocks, read_points

DENSE = np.array([[0, 1.5, 0, -2], [0, 0, 0, 0], [3, 0, 0.25, 0]])


def h5ad(path, kind):
    with h5py.File(path, "w") as file:
        group, matrix = file.create_group("X"), getattr(sparse, kind)(DENSE)
        group.update(data=matrix.data, indices=matrix.indices, indptr=matrix.indptr)
        group.attrs.update({"encoding-type": kind, "shape": DENSE.shape})
        file["obsm/X_umap"], file["obs/cell"] = DENSE[:, :2], np.array(list("abc"), h5py.string_dtype())
        file["obs"].attrs["_index"] = "cell"


WRITERS = {
    "csr.npz": lambda path: sparse.save_npz(path, sparse.csr_array(DENSE)),
    "coo.npz": lambda path: sparse.save_npz(path, sparse.coo_matrix(DENSE)),
    "a.mtx": lambda path: io.mmwrite(path, sparse.coo_array(DENSE)),
    "svmlight.txt": lambda path: dump_svmlight_file(DENSE, [1, 0, 1], str(path), comment="hello", query_id=[1, 1, 2]),
    "csr.h5ad": lambda path: h5ad(path, "csr_matrix"),
    "csc.h5ad": lambda path: h5ad(path, "csc_matrix"),
    "a.csv": lambda path: path.write_text('id,v\na,"{2:1.5,4:-2}/4"\nb,{}/4\nc,"{1:3,3:0.25}/4"\n'),
    "a.jsonl": lambda path: path.write_text(
        '{"n":1,"v":"{2:1.5,4:-2}/4"}\n{"n":5,"v":"{}/4"}\n{"n":1,"v":"{1:3,3:0.25}/4"}'
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    for file in read_points(path), next(read_blocks(path)):
        assert file.kind == "sparse"
        np.testing.assert_equal(np.array([np.bincount(row["column"], row["value"], 4) for row in file.points]), DENSE)
    if name.endswith("h5ad"):
        assert (file.names, read_points(path, ReadOptions(key="obsm/X_umap")).kind) == (list("abc"), "vectors")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.svm", "1 1:2 1:3\n", "line 1 repeats"),
        ("a.svm", "1 1:2\n0 2:x\n", "line 2 should hold pairs"),
        ("a.txt", "exported today\n1 1:2 2:3\n0 1:1 4:2\n", "line 1 should hold pairs"),
        ("a.svm", "1 1:nan\n", "not finite"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "cut off"),
        ("a.txt", "{1:1}/3\n{4:1}/3\n", "point 1 .* from 1 to its length"),
    ],
)
def test_faults(save, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save(name, content))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_svmlight_is_known_by_its_lines_however_they_are_saved(save, end, encoding):
    text = end.join(["# made today", "0", "1\t7:2", "1 1:0.5  3:-2 # a note", ""])
    rows = read_points(save("a.txt", text.encode(encoding))).points
    assert [row.tolist() for row in rows] == [[], [(7, 2)], [(1, 0.5), (3, -2)]]

"""Sparse files, as SciPy and scikit-learn write them."""

import gzip
import io as streams
import zipfile

import h5py
import numpy as np
import pytest
from formats import writers
from memory import assert_peak_below
from scipy import io, sparse
from sklearn.datasets import dump_svmlight_file

from cakes_bench.common.errors import InputError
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
        ("a.txt", "1 1:nan 2:1\n0 1:-inf 2:1\n", "not finite"),
        ("a.svm", "1 1:1 -2:1\n", "line 1 has a column that is not from 0"),
        ("a.svm", f"1 1:1\n1 1:1 {2**63 - 1}:2\n", "line 2 has a column that is not from 0"),
        ("a.txt", f"1 1:1 {2**64}:2\n", "line 1 has a column that is not from 0"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "cut off"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n% a, b\n2 2 1\n1 1 0,5\n", "line 4 holds ','"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1.5D2\n", "line 3 holds 'D'"),
        ("a.mtx", "%%MatrixMarket matrix coordinate integer general\n2 2 1\n1 1 1e+05\n", "integer to real"),
        ("a.mtx", "%%MatrixMarket matrix array integer general\n2 1\n1.0\n2.05\n", "line 4 holds '.05'"),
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


@pytest.mark.parametrize("labels", [[1e-6, -2.5e-7, 1e20], [np.nan, np.inf, -np.inf], [[0, 0], [1, 1], [0, 0]]])
def test_svmlight_is_known_whatever_its_labels(tmp_path, labels):
    dump_svmlight_file(DENSE + 1, np.zeros(3), str(path := tmp_path / "a.txt"))
    names = [",".join(map(str, np.flatnonzero(each))) if isinstance(each, list) else f"{each:g}" for each in labels]
    path.write_text(
        "".join(name + line[1:] for name, line in zip(names, path.read_text().splitlines(True), strict=True))
    )
    file = read_points(path)
    assert (file.names, [row["value"].tolist() for row in file.points]) == (names, (DENSE + 1).tolist())


@pytest.mark.parametrize("text", ["E 10:30 11:45\n", "10:30 11:45\n"])
def test_times_of_day_are_no_svmlight(save, text):
    assert read_points(save("a.txt", text * 3)).kind == "strings"


def strings(letters):
    return np.array(list(letters), h5py.string_dtype())


INDEXES = {
    "plain": ({"": strings("abc")}, ["a", "b", "c"]),
    "nullable": ({"/values": strings("abc"), "/mask": [False, True, False]}, ["a", "", "c"]),
    "categorical": ({"/categories": strings("ab"), "/codes": [1, 0, -1]}, ["b", "a", ""]),
    "numbers": ({"": [7, 8, 9]}, ["7", "8", "9"]),
}


@pytest.mark.parametrize(
    ("index", "key"), [*((index, None) for index in INDEXES), ("nullable", "obsm/X_pca"), ("nullable", "layers/counts")]
)
def test_cells_keep_their_names(tmp_path, index, key):
    parts, names = INDEXES[index]
    h5ad(path := tmp_path / "a.h5ad", "csr_matrix")
    with h5py.File(path, "a") as file:
        del file["obs/cell"]
        file.move("X", "layers/counts")
        file.update({"X": DENSE, "obsm/X_pca": DENSE[:, :2]} | {f"obs/cell{part}": parts[part] for part in parts})
    options = ReadOptions(key=key)
    assert read_points(path, options).names == names
    assert [block.names for block in read_blocks(path, options, 1, block_bytes=1)] == [names[1:2], names[2:]]


def test_genes_are_not_named_as_cells(tmp_path):
    h5ad(path := tmp_path / "a.h5ad", "csr_matrix")
    with h5py.File(path, "a") as file:
        file["varm/PCs"], file["obsm/short"] = DENSE, DENSE[:2]
    assert read_points(path, ReadOptions(key="varm/PCs")).names is None
    with pytest.raises(InputError, match="names 3 cells, but its 'obsm/short' has 2 rows"):
        read_points(path, ReadOptions(key="obsm/short"))


def market(matrix, comment=None):
    io.mmwrite(content := streams.BytesIO(), matrix, comment)
    return content.getvalue()


def dense(file):
    return [np.bincount(row["column"], row["value"], file.width).tolist() for row in file.points]


@pytest.mark.parametrize("stored", [DENSE.T, DENSE], ids=["as 10x writes it", "transposed by its user"])
def test_the_points_of_a_10x_matrix_are_its_cells(save, stored):
    save("day1_barcodes.tsv.gz", gzip.compress(b"AC-1\nAG-1\nAT-1\n"))
    file = read_points(save("day1_matrix.mtx.gz", gzip.compress(market(sparse.coo_array(stored)))))
    assert (dense(file), file.names) == (DENSE.tolist(), ["AC-1", "AG-1", "AT-1"])


def test_cell_rangers_header_says_so_too_and_barcodes_must_fit(save):
    path = save("matrix.mtx", market(sparse.coo_array(DENSE.T), 'metadata_json: {"format_version": 2}'))
    assert dense(read_points(path)) == DENSE.tolist()
    save("barcodes.tsv", "AC-1\n")
    with pytest.raises(InputError, match=r"barcodes\.tsv beside it names 1 cells"):
        read_points(path)


@pytest.mark.parametrize(
    "matrix", [np.zeros((40, 40), int), np.zeros((400, 1), int), np.tri(40, k=-1) - np.tri(40, k=-1).T]
)
def test_the_shortest_dense_matrices_pass(save, matrix):
    assert np.array_equal(read_points(save("a.mtx", market(matrix))).points, matrix)


def npy_claiming(count):
    np.lib.format.write_array_header_1_0(
        content := streams.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (count,)}
    )
    return content.getvalue()


def npz_claiming(count):
    content = streams.BytesIO(writers.npz(format=b"csr", shape=[1, 1], indices=[0], indptr=[0, 1]))
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr("data.npy", npy_claiming(count))
    return content.getvalue()


def h5ad_claiming(rows):
    with h5py.File(content := streams.BytesIO(), "w") as file:
        file.update({"X/data": [1.0], "X/indices": [0], "X/indptr": [0, 1]})
        file["X"].attrs.update({"encoding-type": "csc_matrix", "shape": (rows, 1)})
    return content.getvalue()


MARKET = "%%MatrixMarket matrix {} real general\n{}\n1 1 1\n"
CLAIMS = {
    "rows.mtx": (MARKET.format("coordinate", f"{10**7} 3 1"), "claims 10,000,000 rows"),
    "entries.mtx": (MARKET.format("coordinate", f"3 3 {10**11}"), "claims 100,000,000,000 entries"),
    "some-entries.mtx": (MARKET.format("coordinate", f"3 3 {10**8}"), "claims 100,000,000 entries"),
    "dense.mtx": (MARKET.format("array", f"{10**4} {10**4}"), "claims 100,000,000 entries"),
    "column.mtx": (MARKET.format("array", f"{10**8} 1"), "claims 100,000,000 entries"),
    "rows.npz": (writers.npz(format=b"coo", shape=[10**8, 1], data=[1], row=[0], col=[0]), "claims 100,000,000 rows"),
    "entries.npz": (npz_claiming(10**8), "'data' claims 800,000,000 bytes"),
    "rows.h5ad": (h5ad_claiming(10**8), "claims 100,000,000 rows"),
    "header.npy": (b"\x93NUMPY\x02\0\xff\xff\xff\x3f{", "cut off"),
    "header.safetensors": ((10**8 - 1).to_bytes(8, "little") + b'{"', "cut off"),
    "words.bin": (b"1 100000000\nword \x01\x02", "claims 1 words, but it holds 0"),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_a_claim_is_checked_before_anything_is_allocated_for_it(save, name):
    content, cause = CLAIMS[name]

    def read():
        with pytest.raises(InputError, match=cause):
            read_points(save(name, content))

    assert_peak_below(20e6, read)


def test_rows_that_memory_cannot_hold_are_refused_first(save, monkeypatch):
    monkeypatch.setattr("cakes_bench.formats.checks.total_memory", lambda: 10**6)
    with pytest.raises(InputError, match="this machine has"):
        read_points(save("a.mtx", MARKET.format("coordinate", f"{10**5} 3 1")))

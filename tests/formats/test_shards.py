import numpy as np
import pytest
from formats.writers import npy, parquet

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, read_points, read_shape


def test_shards_join_in_natural_order(save, tmp_path):
    for number in (10, 2, 1):
        save(f"part-{number}.npy", npy(np.full((1, 2), number)))
    save("part-3.npy", npy(np.empty((0, 2))))
    for name in ("README.md", "_SUCCESS", ".part-1.npy.crc", "notes.txt"):
        save(name, "words\n")
    file = read_points(tmp_path)
    assert file.points[:, 0].tolist() == [1, 2, 10]
    assert file.note == "3 shards, part-1.npy to part-10.npy; left out notes.txt, part-3.npy"
    assert read_shape(tmp_path).count == 3


def test_columns_are_matched_and_every_note_is_kept(save, tmp_path):
    save("a.csv", "id,x,y\np,1,2\n")
    save("b.csv", "y,x,id\n# checked\n4,3,q\n")
    file = read_points(tmp_path)
    assert (file.points.tolist(), file.names, file.columns) == ([[1, 2], [3, 4]], ["p", "q"], ("x", "y"))
    assert file.note.endswith(
        "in b.csv: points from columns 'x', 'y'; names from column 'id'; left out line 2 (a comment)"
    )


def test_a_hugging_face_folder_gives_one_split(save, tmp_path):
    for value, name in enumerate(["train-00000-of-00002", "train-00001-of-00002", "test-00000-of-00001"]):
        save(f"data/{name}.parquet", parquet([[value, 5]]))
    save("dataset_infos.json", "{}")
    assert read_points(tmp_path).points[:, 0].tolist() == [0, 1]
    assert "left out data/test-00000-of-00001.parquet" in read_points(tmp_path).note
    assert read_points(tmp_path, ReadOptions(key="test")).points[:, 0].tolist() == [2]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.csv": "1.5,2\n", "b.csv": "1.5,2,3\n"}, "b.csv holds vectors of length 3, but a.csv holds .* 2"),
        ({"a.csv": "x,y\n1,2\n", "b.csv": "x,z\n1,2\n"}, "b.csv .* lacks 'y' and has 'z'"),
        ({"a.csv": "1.5,2\n", "b.csv": "1.5,2\n3,nan\n"}, "b.csv: line 2"),
        ({"a.csv": "1.5,2\n", "b.npy": npy(np.eye(2))}, "set `format` to one of: csv, npy"),
        ({"a-0-of-3.csv": "1.5,2\n", "a-2-of-3.csv": "1.5,2\n"}, "holds 2 of the 3 shards"),
        ({"a-0-of-1.csv": "1.5,2\n", "b-0-of-1.csv": "1.5,2\n"}, "more than one set"),
        ({"dev.csv": "1.5,2\n", "test.csv": "1.5,2\n"}, "set `key` to one of: dev, test"),
    ],
    ids=range(7),
)
def test_shards_that_do_not_belong_together(save, tmp_path, files, cause):
    for name, content in files.items():
        save(name, content)
    with pytest.raises(InputError, match=cause):
        read_points(tmp_path)

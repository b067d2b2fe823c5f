import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from cakes_bench.common.locks import holding
from cakes_core import Index


@pytest.mark.parametrize("question", ["-k 4", "--radius 0.2"])
def test_a_saved_index_answers_as_its_data_does(cli, question):
    expected = cli(f"search base.npy queries.npy --metric cosine {question}").stdout
    cli("index base.npy --metric angular --out new/saved")
    Path("base.npy").unlink()
    assert cli(f"search new/saved queries.npy {question}").stdout == expected
    assert len(expected.splitlines()) > 70


def test_names_are_saved_and_an_older_index_is_replaced_by_force(cli):
    Path("towns.csv").write_text("town,x,y\nÅs,0,0\nBerg,3,4\n", encoding="utf-8")
    Path("asked.csv").write_text("0.0,1.0\n")
    cli("index base.npy --out saved")
    cli("index towns.csv --out saved --force")
    assert cli("search saved asked.csv -k 1").stdout_bytes.decode() == "query,rank,id,distance,name\n0,1,0,1.0,Ås\n"


def test_titles_are_saved_and_matched(cli):
    Path("a.csv").write_text("x,y\n0.5,9.5\n9.5,0.5\n")
    Path("swapped.csv").write_text("y,x\n0.5,9.5\n")
    Path("other.csv").write_text("z,x\n0.5,9.5\n")
    cli("index a.csv --out saved")
    assert cli("search saved swapped.csv -k 1").stdout.splitlines()[1:] == ["0,1,1,0.0"]
    assert "lacks 'y' and has 'z'" in cli("search saved other.csv", 2).stderr


def test_appending_equals_indexing_all_at_once(cli):
    np.save("queries.npy", np.load("queries.npy")[:20])  # too few to merge with the rest
    np.save("both.npy", np.concatenate([np.load("base.npy"), np.load("queries.npy")]))
    cli("index base.npy --metric cosine -k 50 --out saved")
    assert "with ids 300 to 319" in cli("index queries.npy --out saved --append").stderr
    assert cli("search saved queries.npy").stdout == cli("search both.npy queries.npy --metric cosine").stdout
    assert [list(one.tunings) for one in Index.load("saved")._snapshot.planners()] == [[50], [50]]


def test_appending_matches_titles_and_keeps_names(cli):
    Path("towns.csv").write_text("town,x,y\nAlta,0,0\nBerg,3,4\n")
    Path("more.csv").write_text("town,y,x\nCelje,5,3\n")
    Path("unnamed.csv").write_text("x,y\n0,-2\n")
    cli("index towns.csv --out saved")
    cli("index more.csv --out saved --append")
    assert "Only the old points have names" in cli("index unnamed.csv --out saved --append").stderr
    rows = ['0,1,3,2.0,Alta,""', "1,1,2,1.0,Berg,Celje", "2,1,1,1.0,Celje,Berg", '3,1,0,2.0,"",Alta']
    assert cli("search saved --self -k 1").stdout.splitlines() == ["query,rank,id,distance,query_name,name", *rows]


@pytest.mark.parametrize(
    ("flags", "status", "count"),
    [("--append", 0, 371), ("--force", 0, 70), ("--force --memory 4GB", 0, 70), ("", 2, 301)],
)
def test_a_writer_waits_for_another_and_loses_nothing_to_it(cli, monkeypatch, flags, status, count):
    cli("index base.npy --out first")
    if flags:  # without any, the index is not there until the other has written it
        shutil.copy("first", "saved")
    is_holding, is_awaited = threading.Event(), threading.Event()

    def append_first():
        with holding(Path(".saved.lock"), print, print):
            is_holding.set()
            is_awaited.wait(60)
            index = Index.load("first")
            index.add(np.zeros(6))
            index.save("saved")

    monkeypatch.setattr("cakes_bench.tool.saving.say", lambda line: line.startswith("Waiting") and is_awaited.set())
    threading.Thread(target=append_first).start()
    is_holding.wait(60)
    cli(f"index queries.npy --out saved {flags}", status)
    assert len(Index.load("saved")) == count
    assert not Path(".saved.lock").exists()


@pytest.mark.parametrize("flags", ["--append", "--force --memory 4GB"])
def test_a_writer_that_has_lost_its_lock_leaves_the_index_alone(cli, monkeypatch, flags):
    cli("index base.npy --out saved")
    for module in ("saving", "streaming"):  # each asks for the names once it has the lock
        monkeypatch.setattr(f"cakes_bench.tool.{module}.names_of", lambda _: Path(".saved.lock").unlink())
    assert "lost the lock" in cli(f"index queries.npy --out saved {flags}", 2).stderr
    assert len(Index.load("saved")) == 300


@pytest.mark.parametrize(("flag", "ranks"), [("", slice(1, 4)), ("--include-self", slice(3))])
def test_the_graph_of_data_and_of_an_index_with_removals(cli, flag, ranks, monkeypatch):
    monkeypatch.setattr("cakes_bench.tool.searching._ROWS_PER_TABLE", 100)
    points = np.load("base.npy")
    index = Index(points)
    index.remove([0, 7])
    index.save("saved")
    for source, ids in (("base.npy", np.arange(300)), ("saved", index.ids)):
        table = np.loadtxt(cli(f"search {source} --self -k 3 {flag}").stdout.splitlines()[1:], delimiter=",")
        nearest = ids[cdist(points[ids], points[ids]).argsort()[:, ranks]]
        assert np.array_equal(table[:, :3].T, [ids.repeat(3), [1, 2, 3] * len(ids), nearest.ravel()])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("index base.npy --out base.npy", "also an input"),
        ("index base.npy --out queries.npy", "is not an index"),
        ("index base.npy --out queries.npy --force", "is not an index"),
        ("index queries.npy --out saved", "--append to add to it, or --force to replace it"),
        ("index queries.npy --out saved --memory 4GB", "--force to replace it"),
        ("index queries.npy --out cut", "--force to replace it"),
        ("index queries.npy --out saved --append --force", "not both"),
        ("index base.npy --out new -k 301", "only 300 points"),
        ("index base.npy --out new --metric math:dist", "cannot be saved"),
        ("index saved --out new", "an index already"),
        ("index queries.npy --out new --append", "no index at new"),
        ("index narrow.csv --out saved --append", "narrow.csv: new points have 2 dimensions"),
        ("index queries.npy --out saved --append --metric cosine", "built under euclidean"),
        ("index queries.npy --out cut --append", "cut short"),
        ("search saved queries.npy --self", "--self or QUERIES"),
        ("search saved --self --radius 1", "--self or --radius"),
        ("search saved queries.npy --include-self", "is for --self"),
        ("search saved --self -k 300", "only 299 other points"),
        ("search narrow.csv --self", "too few points"),
        ("search saved", "give a file of queries"),
        ("search saved queries.npy --metric cosine", "built under euclidean"),
        ("search saved queries.npy --window 2", "built with no window"),
        ("search saved narrow.csv", "narrow.csv"),
        ("search cut queries.npy", "cut"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(cli, line, cause):
    cli("index base.npy --out saved")
    Path("cut").write_bytes(Path("saved").read_bytes()[:-100])
    Path("narrow.csv").write_text("1.5,2\n")
    before = {path: path.read_bytes() for path in Path().glob("[!.]*")}
    assert cause in cli(line, 2).stderr.splitlines()[-1]
    assert {path: path.read_bytes() for path in Path().glob("[!.]*")} == before

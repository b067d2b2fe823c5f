import gzip

import pytest

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, Shape, read_points, read_shape

SAVED_AS = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", " \n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
every_way_of_saving = pytest.mark.parametrize("encode", SAVED_AS.values(), ids=SAVED_AS)


@every_way_of_saving
@pytest.mark.parametrize("name", ["a.fasta", "a.txt"])
def test_fasta(save, encode, name):
    file = read_points(save(name, encode(">a first one\n..AC-G\nuu\n>b\nacgt N\n")))
    assert (file.points, file.names, file.metric) == (["ACGTT", "ACGTN"], ["a", "b"], "levenshtein")


@every_way_of_saving
def test_word_list(save, encode):
    path = save("words.txt", encode("café\nice cream\n007\n"))
    assert read_points(path).points == ["café", "ice cream", "007"]
    assert read_shape(path) == Shape(3, 6, "strings", 16, metric="levenshtein")


def test_gaps_can_be_kept(save):
    assert read_points(save("a.fa", ">a\n..AC-G.\n"), ReadOptions(keep_gaps=True)).points == ["--AC-G-"]


def test_a_protein_keeps_its_u(save):
    assert read_points(save("a.faa", ">a\nMULE\n>b\nGAU\n")).points == ["MULE", "GAU"]


def test_accents_are_composed(save):
    assert read_points(save("a.txt", "cafe\u0301\n")).points == ["caf\u00e9"]


def test_a_code_page_is_never_guessed(save):
    path = save("a.txt", "tea\ncafé\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2 is not UTF-8 .*`encoding`"):
        read_points(path)
    assert read_points(path, ReadOptions(encoding="cp1252")).points == ["tea", "café"]
    with pytest.raises(InputError, match="unknown text encoding"):
        read_points(path, ReadOptions(encoding="klingon"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("ACGT\n>a\nAC\n", "line 1: Expected '>'"),
        (">a\nAC>b\nGT\n", "line 1 holds '>'"),
        ("\n\n", "no points"),
        (gzip.compress(b">a\nACGT\n")[:-9], "ended before"),
    ],
    ids=range(4),
)
def test_broken_fasta(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save("a.fasta", content))


def test_an_empty_record_is_an_empty_string(save):
    file = read_points(save("a.fa", ">a\n>b\nAC\n>c\n"))
    assert (file.points, file.names) == (["", "AC", ""], ["a", "b", "c"])


@pytest.mark.parametrize("encode", [SAVED_AS[way] for way in ("plain", "utf-16", "crlf", "gzip")], ids=range(4))
@pytest.mark.parametrize("name", ["a.fq", "a.txt"])
def test_fastq(save, encode, name):
    file = read_points(save(name, encode("@a 1:N\nACGT\n+\n@@+I\n@b\n\n+\n\n\n@c\nacgu\n+c\n+I@I\n")))
    assert (file.points, file.names) == (["ACGT", "", "ACGT"], ["a", "b", "c"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("@a\nAC\n", "end of file"),
        ("@a\nACG\n+\nII\n@b\nA\n+\nI\n", "qualities"),
        (">a\nAC\n+\nII\n", "start with '@'"),
    ],
)
def test_broken_fastq(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save("a.fastq", content))

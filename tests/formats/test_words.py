import numpy as np
import pytest
from formats import writers

from cakes_bench.common.errors import InputError
from cakes_bench.formats import read_points

TOKENS = ["the", ",", '"', "#", ". . .", "at a@b.com", "web 2.0", "2000", "nan", "a\u00a0b", "\x85", "", '"', "[1]"]
TOKENS += ["id", "total", ";", "|", "'s", "</s>", "of", ">", "<html>", '[{"', "to"]
POINTS = np.random.default_rng(0).normal(size=(len(TOKENS), 4)).round(5)


def as_text(tokens, ending="\n"):
    return "".join(f"{token} {' '.join(map(str, row))}{ending}" for token, row in zip(tokens, POINTS, strict=True))


@pytest.mark.parametrize("first", [0, 1, 2, 3, 6, 7, 11, 14, 21, 22, 23])
@pytest.mark.parametrize(("header", "ending"), [("", "\n"), ("", "\r\n"), (f"{len(TOKENS)} 4\n", " \n")])
def test_any_token_in_any_place(save, first, header, ending):
    tokens = TOKENS[first:] + TOKENS[:first]
    file = read_points(save("vectors.txt", header + as_text(tokens, ending)))
    assert (file.names, file.points.tolist()) == (tokens, POINTS.tolist())


def test_tokens_that_are_all_numbers_are_names(save):
    file = read_points(save("nodes.emb", "2 2\n7 0.5 1.5\n3 2.5 3.5\n"))
    assert (file.names, file.points.tolist()) == (["7", "3"], [[0.5, 1.5], [2.5, 3.5]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("3 2\na 0.5 1.5\nb 2.5 3.5\n", "claims 3 words, but it holds 2; .* change that line to 2 2"),
        ("a 0.5 1.5\nb 2.5 3.5\nc 4.5\n", "line 3 has 1 numbers"),
        ("a 0.5 1.5\nb 2.5 3.5\nc 4.5 5.5 6.5\n", "line 3 has 3 numbers"),
        ("a 0.5 1.5\nb 2.5 3.5\nc 4.5 nan\n", "line 3: 'nan' is not a finite number"),
    ],
    ids=range(4),
)
def test_broken_text(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save("a.vec", content))


@pytest.mark.parametrize("ending", [b"", b"\n"])
def test_binary_word2vec(save, ending):
    rows = np.frombuffer(b" \n \n\0\0\0\0" * 3, "<f4").reshape(3, 2)
    file = read_points(save("a.bin", writers.word2vec(rows, [b"</s>", "café".encode(), b"caf\xc3"], ending)))
    np.testing.assert_array_equal(file.points, rows, strict=True)
    assert file.names == ["</s>", "café", "caf\ufffd"]


def ngram_rows(word, shortest, longest, buckets):
    marked = f"<{word}>"
    for start in range(len(marked)):
        for length in range(shortest, min(longest, len(marked) - start) + 1):
            if length > 1 or 0 < start < len(marked) - 1:
                value = 2166136261
                for byte in marked[start : start + length].encode():
                    value = (value ^ (byte | 0xFFFFFF00 * (byte > 127))) * 16777619 % 2**32
                yield value % buckets


@pytest.mark.parametrize(("shortest", "longest"), [(3, 6), (1, 2), (0, 0)])
def test_a_fasttext_word_is_the_mean_of_its_row_and_its_ngrams(save, shortest, longest):
    words, matrix = ["</s>", "a", "naïve", "日本語", "extraordinary"], np.random.default_rng(0).random((55, 3), "f4")
    file = read_points(save("a.bin", writers.fasttext(matrix, words, shortest, longest)))
    grams = [[], *(list(ngram_rows(word, max(1, shortest), longest, 50)) for word in words[1:])]
    expected = [matrix[[row, *(5 + gram for gram in own)]].mean(axis=0) for row, own in enumerate(grams)]
    np.testing.assert_allclose(file.points, expected, rtol=1e-5)
    assert file.names == words

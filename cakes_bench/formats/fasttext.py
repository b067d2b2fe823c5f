"""fastText's own .bin models. A word's vector is the mean of its row and of a row for each of its n-grams."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cakes_bench.formats.arrays import rows_ahead
from cakes_bench.formats.checks import require_points
from cakes_bench.formats.model import Array, FormatError, PointFile, ReadOptions
from cakes_bench.formats.streams import Stream, open_bytes, read_header, read_until
from cakes_bench.formats.words import named

MAGIC = b"\xba\x16\x4f\x2f"
_VERSIONS = (11, 12)
_SUPERVISED = 3
_END_OF_LINE = b"</s>"  # the one word that has no n-grams
_FNV_START, _FNV_PRIME = np.uint32(2166136261), np.uint32(16777619)
_WORDS_PER_STEP = 1024


def read(path: Path, options: ReadOptions) -> PointFile:
    with open_bytes(path) as stream:
        magic, version = _unpack(stream, "<4si")
        if magic != MAGIC or version not in _VERSIONS:
            raise FormatError("not a fastText model of version 11 or 12")
        dimension, model, buckets, shortest, longest = _unpack(stream, "<i24xiiii12x")
        entries, count, pruned = _unpack(stream, "<ii12xq")
        words = []
        for _ in range(entries):  # the labels come last
            words.append(read_until(stream, b"\0"))
            read_header(stream, 9)
        if pruned >= 0 or _unpack(stream, "?")[0]:
            raise FormatError("is a quantised fastText model, which cannot be read; use the .bin or the .vec")
        shape = _unpack(stream, "<qq")
        require_points((count, dimension))
        if shape != (count + buckets, dimension) or count > entries or buckets < 0:
            raise FormatError("damaged: its matrix does not match its header")
        matrix = np.asarray(rows_ahead(stream, shape, np.dtype("<f4"), whole_file=False).read_all().points)
    if not buckets or (version == 11 and model == _SUPERVISED):
        longest = 0
    vectors, words = matrix[:count].copy(), words[:count]
    for start in range(0, count, _WORDS_PER_STEP):
        owners, hashes = _ngrams(words[start : start + _WORDS_PER_STEP], shortest, longest)
        some, rows = vectors[start : start + _WORDS_PER_STEP], count + hashes.astype(np.int64) % max(1, buckets)
        held, firsts, sizes = np.unique(owners, return_index=True, return_counts=True)
        if len(held):
            some[held] = (some[held] + np.add.reduceat(matrix[rows], firsts)) / (sizes[:, None] + 1)
    return named(vectors, words)


def _unpack(stream: Stream, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, read_header(stream, struct.calcsize(layout)))


def _ngrams(words: Sequence[bytes], shortest: int, longest: int) -> tuple[Array, Array]:
    """Hash the character n-grams of each "<word>". Returns each n-gram's word number, ascending, and its hash.

    All the n-grams are extended together, a byte at a time, so that NumPy does the work.
    """
    marked = [b"" if word == _END_OF_LINE else b"<%b>" % word for word in words]
    codes = np.frombuffer(b"".join(marked) + b"\0", np.int8)  # fastText hashes signed bytes
    sizes = np.array([len(word) for word in marked])
    starts_letter = codes.view(np.uint8) & 0xC0 != 0x80
    places = np.flatnonzero(starts_letter[:-1])
    owners = np.repeat(np.arange(len(words)), sizes)[places]
    ends = np.cumsum(sizes)[owners]
    is_bracket = (places == ends - sizes[owners]) | (places == ends - 1)
    hashes: Array = np.full(len(places), _FNV_START)
    letters: Array = np.zeros(len(places), np.int64)
    found = [(owners[:0], hashes[:0])]
    while (growing := (places < ends) & (letters < longest)).any():
        places, owners, ends = places[growing], owners[growing], ends[growing]
        is_bracket, hashes, letters = is_bracket[growing], hashes[growing], letters[growing]
        hashes, places = (hashes ^ codes[places].astype(np.uint32)) * _FNV_PRIME, places + 1
        letters = letters + starts_letter[places]
        whole = starts_letter[places] & (letters >= shortest) & ~(is_bracket & (letters == 1))
        found.append((owners[whole], hashes[whole]))
    owners, hashes = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(owners, kind="stable")
    return owners[order], hashes[order]

"""One string a line."""

import unicodedata
from pathlib import Path

from cakes_bench.formats.codes import code_in, decoded, decoding, decoding_note
from cakes_bench.formats.model import PointFile, ReadOptions
from cakes_bench.formats.streams import read_lines


def read(path: Path, options: ReadOptions) -> PointFile:
    """Drop what a reader of the file cannot see: blank lines, outer spaces, and how an accent happens to be encoded."""
    stripped = [unicodedata.normalize("NFC", line.strip()) for line in read_lines(path, options.encoding)]
    while stripped and not stripped[-1]:
        stripped.pop()
    notes = [f"blank lines left out: {blank:,}"] if (blank := stripped.count("")) else []
    strings = [line for line in stripped if line]
    found = code_in(strings)
    note = "; ".join(notes + decoding_note(found, options.decode)) or None
    if code := decoding(found, options.decode):
        return PointFile(decoded(strings, code), note=note)
    return PointFile(strings, metric="levenshtein", note=note)

"""Word vectors as word2vec, fastText and GloVe write them: a token and its numbers, line by line.

A token may be anything, so a line is read from its end. All but GloVe start with the count and the dimension.
"""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice, takewhile
from pathlib import Path
from statistics import median

import numpy as np

from cakes_bench.common.errors import flag
from cakes_bench.formats.checks import require_memory, require_points
from cakes_bench.formats.model import Array, FormatError, PointFile, ReadOptions
from cakes_bench.formats.streams import Stream, open_bytes, open_text, read_until, read_up_to

_HEADER = re.compile(rb"\s*(\d{1,12})[ \t]+(\d{1,9})[ \t]*[\r\n]+")
_BINARY_HEADER = re.compile(rb"(\d{1,12}) (\d{1,9}) ?\r?\n")
_NUMBER = re.compile(rb"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_WIDE = 10
_SAMPLE_BYTES = 1 << 16
_SAMPLE_LINES, _VALUES_AT_ONCE = 200, 1 << 20


def is_binary(start: bytes) -> bool:
    if not (header := _BINARY_HEADER.match(start)):
        return False
    rest = start[header.end() :]
    is_text = _trailing_numbers(rest.split(b"\n")[0]) >= min(int(header[2]), 100)
    return not is_text and (_CONTROL.search(rest) is not None or b"\xef\xbf\xbd" in _mended(rest).encode())


def looks_like_words(lines: Sequence[str]) -> bool:
    """Whether these lines are word vectors.

    They are if a header of count and dimension fits the next line. Without one, most must be a token and numbers.
    """
    rows = [line.rstrip().encode() for line in lines]
    if len(rows) > 1 and (header := _HEADER.fullmatch(rows[0] + b"\n")):
        counts, dimension = _trailing_numbers(rows[1]), int(header[2])
        has_token = len(rows[1].split()) > dimension or rows[1].startswith(b" ")
        if has_token and counts >= dimension > (1 if _NUMBER.fullmatch(rows[1].split()[0]) else 0):
            return True
    dimension = _dimension(rows)
    fitting = [row for row in rows if _trailing_numbers(row) >= dimension and b"\t" not in row and b"  " not in row]
    tokens = [row.rsplit(b" ", dimension)[0] for row in fitting]
    if dimension < 2 or rows[:1] != fitting[:1] or b"." not in rows[0][len(tokens[0]) :]:
        return False
    # Otherwise the tokens could be a table's first column, or its quoted names.
    numbers = [[word for word in token.split() if _NUMBER.fullmatch(word)] for token in tokens]
    words = [token for token, own in zip(tokens, numbers, strict=True) if not own and not re.fullmatch(rb'".+"', token)]
    has_fractions = any(b"." in number for own in numbers for number in own)
    is_wordy = 2 * len(words) > len(rows) or (bool(words) and dimension >= _WIDE and not has_fractions)
    return is_wordy and 2 * len(fitting) > len(rows)


def read(path: Path, options: ReadOptions) -> PointFile:
    with open_bytes(path) as stream:
        if is_binary(stream.read(_SAMPLE_BYTES)):
            stream.seek(0)
            return _read_binary(stream)
    with open_text(path, options.encoding) as text:
        return _read_text(text)


def named(points: Array, tokens: Sequence[bytes]) -> PointFile:
    """Name the points by their tokens. Invalid UTF-8 is replaced, since word2vec may cut a long token in mid-letter."""
    names = [_mended(token) for token in tokens]
    broken = sum("\ufffd" in name and "\ufffd".encode() not in token for name, token in zip(names, tokens, strict=True))
    remark = f", {broken:,} of them not UTF-8 (set {flag('encoding')} for a code page)" if broken else ""
    return PointFile(points, names, note=f"names from column 1, the tokens{remark}")


def _mended(raw: bytes) -> str:
    return raw.decode(errors="replace")


def _read_binary(stream: Stream) -> PointFile:
    count, dimension = map(int, stream.readline().split())
    require_points((count, dimension))
    require_memory(4 * count * dimension)
    body, tokens = bytearray(), []
    for row in range(count):
        tokens.append(read_until(stream, b" ").lstrip(b"\n"))  # some writers end each vector with a line feed
        body += read_up_to(stream, 4 * dimension)
        if len(body) < 4 * dimension * (row + 1):
            raise FormatError(f"cut off or damaged: its header claims {count:,} words, but it holds {row:,}")
    if stream.read(64).strip():
        raise FormatError(f"damaged: its header claims {count:,} words, but it holds more")
    return named(np.frombuffer(body, "<f4").reshape(count, dimension), tokens)


def _read_text(text: io.TextIOWrapper) -> PointFile:
    """Read word vectors as text. Each line goes back to bytes, since a token may be invalid in the encoding."""
    numbered = (
        (at, line.rstrip("\r\n\x1a").encode(errors="surrogateescape").rstrip()) for at, line in enumerate(text, 1)
    )
    lines: Iterator[tuple[int, bytes]] = (pair for pair in numbered if pair[1])
    first = list(islice(lines, _SAMPLE_LINES))
    header = _HEADER.fullmatch(first[0][1] + b"\n") if first else None
    dimension = int(header[2]) if header else _dimension([line for _, line in first])
    if dimension == 0:
        raise FormatError("holds no word vectors: a line should be a token and its numbers")
    lines, values, tokens = chain(first[bool(header) :], lines), bytearray(), list[bytes]()
    while parts := [(at, *_split(at, line, dimension)) for at, line in islice(lines, _VALUES_AT_ONCE // dimension + 1)]:
        tokens += [token for _, token, _ in parts]
        values += _parse(parts, dimension).data
    if header and int(header[1]) != len(tokens):
        raise FormatError(
            f"its first line claims {int(header[1]):,} words, but it holds {len(tokens):,}; "
            f"if it was cut on purpose, change that line to {len(tokens)} {dimension}"
        )
    return named(np.frombuffer(values).reshape(-1, dimension), tokens)


def _trailing_numbers(line: bytes) -> int:
    """Count the numbers at the end of a line. The first field is the token, unless the line starts with a space."""
    fields = line.split()
    return sum(1 for _ in takewhile(_NUMBER.fullmatch, reversed(fields if line.startswith(b" ") else fields[1:])))


def _dimension(lines: Sequence[bytes]) -> int:
    counts = Counter(map(_trailing_numbers, lines))
    return max(counts, key=lambda count: (counts[count], -count), default=0)


def _split(number: int, line: bytes, dimension: int) -> tuple[bytes, bytes]:
    """The token, and its numbers with one space between each two."""
    token, _, rest = line.partition(b" ")
    if rest.count(b" ") == dimension - 1 and rest and b"  " not in line and b"\t" not in token:
        return token, rest
    fields = line.rsplit(None, dimension)
    if len(fields) == dimension and line[:1].isspace():
        return line[: len(line) - len(line.lstrip()) - 1], b" ".join(fields).lstrip()
    words, found = fields[0].split(), _trailing_numbers(line)
    # A token may end in a number, as in "web 2.0", but not in one that is written as the coordinates are.
    if found < dimension or (found > dimension and _decimals(words[-1]) >= median(map(_decimals, fields[1:]))):
        raise FormatError(f"line {number} has {found} numbers after its token, but should have {dimension}")
    return fields[0], b" ".join(fields[1:])


def _decimals(number: bytes) -> int:
    return len(number.partition(b".")[2])


def _parse(parts: Sequence[tuple[int, bytes, bytes]], dimension: int) -> Array:
    import polars as pl

    cells = pl.Series([_mended(b" ".join(numbers for *_, numbers in parts))]).str.split(" ").explode()
    numbers = cells.cast(pl.Float64, strict=False).to_numpy()
    if len(faults := np.flatnonzero(~np.isfinite(numbers)).tolist()):
        raise FormatError(f"line {parts[faults[0] // dimension][0]}: {cells[faults[0]][:40]!r} is not a finite number")
    return numbers

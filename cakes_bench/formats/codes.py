"""Points that are written as one string each: float32 in base64, a string of bits, bits in hex, or a sparsevec."""

import binascii
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cakes_bench.common.errors import flag
from cakes_bench.formats.model import Array, Code, FormatError, Points
from cakes_bench.formats.sparse import SPARSEVEC, from_sparsevecs

_BASE64 = re.compile(r"[A-Za-z0-9+/_-]{22,}={0,2}")
_BITS = re.compile(r"0[01]{7,}|[01]{16,}")  # a shorter one that starts with 1 is more likely a number
_HEX = re.compile(r"(?:0x|\\x)?(?:[0-9a-f]{2}){4,}", re.IGNORECASE)
_STANDARD_ALPHABET = str.maketrans("-_", "+/")
# Other bytes, read as float32, seldom stay within these.
_SMALLEST_LIKELY, _LARGEST_LIKELY = 1e-15, 1e6
_SAMPLE = 60
_TITLES: dict[Code, str] = {
    "base64": "base64 as float32",
    "bits": "strings of bits",
    "hex": "hex",
    "sparsevec": "sparsevec",
}


def is_base64(cell: str) -> bool:
    """Whether a cell is base64 that decodes to float32 values of ordinary sizes."""
    if not _BASE64.fullmatch(text := cell.strip()) or _HEX.fullmatch(text):
        return False
    try:
        sizes = np.abs(_floats(text))
    except ValueError:
        return False
    ordinary = (sizes > _SMALLEST_LIKELY) & (sizes < _LARGEST_LIKELY)
    return bool(ordinary.any() and (ordinary | (sizes == 0)).mean() > 0.9)


def code_in(cells: Sequence[str]) -> Code | None:
    """Detect how a column's cells encode points, from its first cells. None if they seem to be plain text.

    Three quarters of those must be in one encoding and, except for sparsevec, of one length.
    """
    sample = [cell.strip() for cell in cells[:_SAMPLE]]
    if sample and 4 * sum(bool(SPARSEVEC.fullmatch(cell)) for cell in sample) >= 3 * len(sample):
        return "sparsevec"
    length = len(sample[-1]) if sample else 0
    tests: dict[Code, Callable[[str], Any]] = {"bits": _BITS.fullmatch, "base64": is_base64, "hex": _HEX.fullmatch}
    for code, test in tests.items() if length >= 8 else ():
        fitting = [cell for cell in sample if len(cell) == length and test(cell)]
        if 4 * len(fitting) >= 3 * len(sample) and not (code == "hex" and all(map(str.isdigit, fitting))):
            return code
    return None


def decoding(found: Code | None, asked: str | None) -> Code | None:
    """The encoding to decode, given the one that was detected and the user's `decode` option.

    Hex is decoded only on request, since ids and checksums look the same.
    """
    if asked is None:
        return None if found == "hex" else found
    return next((code for code in _TITLES if code == asked), None)


def decoding_note(found: Code | None, asked: str | None) -> list[str]:
    """The note that says that an encoding was detected. Hex raises instead, since it may be a fingerprint or an id."""
    if asked is not None or found is None:
        return []
    if found == "hex":
        raise FormatError(
            f"its strings look like hex; set {flag('decode')} to hex to compare their bits, or to none for text"
        )
    return [f"decoded {_TITLES[found]} ({flag('decode')} none keeps the text)"]


def decoded(strings: Sequence[str], code: Code) -> Points:
    if code == "sparsevec":
        return from_sparsevecs(strings)
    values, first = bytearray(), np.empty(0)
    for number, string in enumerate(strings):
        try:
            row = _DECODERS[code](string.strip())
        except ValueError:
            row = first[:0]
        if not len(row):
            raise FormatError(f"point {number} (counting from 0) cannot be decoded as {code}: {string[:40]!r}")
        first = first if number else row
        if len(row) != len(first):
            raise FormatError(f"point {number} (counting from 0) has {len(row)} values, but point 0 has {len(first)}")
        values += row.data
    return np.frombuffer(values, first.dtype).reshape(len(strings), len(first))


def _floats(text: str) -> Array:
    padded = text.translate(_STANDARD_ALPHABET) + "=" * (-len(text) % 4)
    return np.frombuffer(binascii.a2b_base64(padded, strict_mode=True), "<f4")


def _bits(text: str) -> Array:
    if text.strip("01"):
        raise ValueError
    return np.equal(np.frombuffer(text.encode(), np.uint8), ord("1"))


def _hex(text: str) -> Array:
    digits = text[2:] if text[:2].lower() in ("0x", "\\x") else text
    return np.unpackbits(np.frombuffer(binascii.a2b_hex(digits), np.uint8)).view(bool)


_DECODERS: dict[Code, Callable[[str], Array]] = {"base64": _floats, "bits": _bits, "hex": _hex}

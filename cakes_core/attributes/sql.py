"""Checking that a `where` in SQL is one plain condition. Through a subquery, polars' SQL could read files."""

import itertools
import re

_QUOTED = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*\"""")
# Each of these could make polars see the quotes or the end of the condition elsewhere than we do.
_ODD = re.compile(r"""--|/\*|[;`$\\#{}'"]|[\w&]\0""")
_BEYOND_THE_ROW = re.compile(r"(?<![^\W\d])(select|with|table|values|over|columns|unnest)\b", re.IGNORECASE)
_BARE_FROM = re.compile(r"\(\s*(from)\b", re.IGNORECASE)  # A subquery, in some dialects.
_VOLATILE = re.compile(r"\b(now|current_\w+|localtime\w*|random)\b", re.IGNORECASE)


def check_sql(text: str) -> None:
    bare = _QUOTED.sub("\0", text)
    if odd := _ODD.search(bare):
        if odd[0] in "'\"":
            raise ValueError(f"where has a {odd[0]} that is not closed: inside a value, write it twice")
        if odd[0].endswith("\0"):
            raise ValueError("where has a word and a quote run together: put a space between them")
        raise ValueError(f"where must be one condition, with no {odd[0]} outside quotes")
    depths = list(itertools.accumulate((letter == "(") - (letter == ")") for letter in bare))
    if not bare.strip() or min(depths) < 0 or depths[-1]:
        raise ValueError(
            "where has unbalanced parentheses" if bare.strip() else "where is empty: for no filter, pass None"
        )
    if word := _BEYOND_THE_ROW.search(bare) or _BARE_FROM.search(bare):
        raise ValueError(
            f"where may look only at each point's own attributes, so it cannot use {word[1].upper()}: "
            f'if that is a column, write "{word[1]}"'
        )


def is_volatile(text: str) -> bool:
    """Whether a condition uses the time or a random number, and so may pass other points later."""
    return bool(_VOLATILE.search(_QUOTED.sub("", text)))

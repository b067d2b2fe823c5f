"""Stopping a spreadsheet from running text from a user's file as a formula."""

import polars as pl

_FORMULA, _NEGATIVE_NUMBER = r"^(\s*[=+\-@]|[\t\r\n])", r"^-\d+([.,]\d*)?([eE][-+]?\d+)?$"


def as_text(frame: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before each cell and title that starts like a formula, so that it is shown as text."""
    guarded = frame.with_columns(_guarded(pl.col(pl.String)))
    guarded.columns = pl.select(_guarded(pl.lit(pl.Series(frame.columns)))).to_series().to_list()
    return guarded


def _guarded(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.contains(_NEGATIVE_NUMBER)).then(text).otherwise(text.str.replace(_FORMULA, "'${1}"))

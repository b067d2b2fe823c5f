"""All that polars does. Arguments and results are plain data, so that `forked` can send them to another process."""

import contextlib
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cakes_core.attributes.columns import Column, Columns, Piece, Postings
from cakes_core.attributes.schema import ColumnType, Schema, check_titles, is_many, is_null, kind_of

_EXACT_IN_FLOAT = 2**53
_TAKEN = "numbers, strings, booleans, dates, or lists of strings or integers"


def checked(given: dict[str, Any], schema: Schema) -> tuple[Columns, Schema]:
    columns, types = {}, {}
    for title in schema or given:
        series = _plain(_as_series(title, given[title]))
        types[title] = _widened(schema.get(title), series)
        is_blank = series.null_count() == len(series)
        columns[title] = _encoded((pl.Series([None] * len(series)) if is_blank else series).cast(_dtype(types[title])))
    return columns, types


def joined(pieces: Sequence[Piece], schema: Schema) -> Columns:
    return {title: _encoded(_gathered(pieces, title, column)) for title, column in schema.items()}


def frame(pieces: Sequence[Piece], schema: Schema) -> pl.DataFrame:
    return pl.DataFrame({title: _gathered(pieces, title, column) for title, column in schema.items()})


def columns_read(condition: Any, schema: Schema) -> Schema:
    """Return the columns that a condition reads, and check that it decides on each row alone.

    The result of any other condition would depend on how the rows are divided among segments.
    """
    nothing = frame([], schema)
    with _errors_named(schema):
        is_by_row = not len(_evaluated(condition, nothing))
        if isinstance(condition, str):
            titles = [title for title in schema if title.replace('"', '""') in condition]
            # Without its table, SQL cannot compare a date with text. So it is also tried with the dates as text.
            for like in nothing, nothing.cast({pl.selectors.temporal(): pl.String}):
                with contextlib.suppress(pl.exceptions.PolarsError):
                    is_by_row &= _is_by_row(pl.sql_expr(f"({condition})"), like)
        else:
            expression = _expression(condition)
            titles = list(schema) if "cs." in str(expression) else expression.meta.root_names()
            is_by_row &= _is_by_row(expression, nothing)
    if not is_by_row:
        raise ValueError(
            "where may look only at each point's own attributes, so it cannot use a mean, a rank or the like. "
            "Give is_in its values as a plain list"
        )
    return {title: schema[title] for title in schema if title in titles} or dict([next(iter(schema.items()))])


def _is_by_row(expression: pl.Expr, like: pl.DataFrame) -> bool:
    meta, schema = expression.meta, like.schema
    return meta.is_row_separable(schema=schema) and (
        meta.is_length_preserving(schema=schema) or _is_constant(expression)
    )


def _is_constant(expression: pl.Expr) -> bool:
    return not expression.meta.root_names() and "cs." not in str(expression)


def passing(condition: Any, columns: Columns, schema: Schema) -> NDArray[np.bool_]:
    for column in columns.values():
        column.series = _decoded(column) if column.may_keep else None
    with _errors_named(schema):
        found = _evaluated(condition, table := frame([(columns, None)], schema))
    if len(found) != len(table):
        raise ValueError(f"where gives {len(found):,} answers for {len(table):,} points")
    return np.array(found.fill_null(False).to_numpy(), np.bool_)


def postings(column: Column, column_type: ColumnType) -> Postings:
    series = _decoded(column).cast(_dtype(column_type))
    rows, nulls = series.to_frame("key").with_row_index("row"), np.empty(0, np.int32)
    if column_type.is_list:
        rows, nulls = rows.explode("key").unique(maintain_order=True), series.is_null().arg_true().to_numpy()
    is_text = column_type.name in ("String", "Decimal")
    key = pl.col("key").cast(pl.String) if is_text else pl.col("key").to_physical()
    key = key.cast(pl.UInt8) if column_type.name in ("Boolean", "Null") else key
    groups = rows.with_columns(key).drop_nulls().group_by("key").agg("row").sort("key")
    keys, text, text_starts = groups["key"], None, None
    if is_text:
        text, text_starts = np.frombuffer(keys.str.join().item().encode(), np.uint8), _starts(keys.str.len_bytes())
        ordered = np.array(keys.cast(pl.Binary).bin.head(8).to_list(), "S8").view(">u8").astype(np.uint64)
    else:
        ordered = np.array(keys.to_numpy())
    starts, local_ids = _starts(groups["row"].list.len()), groups["row"].explode().drop_nulls().to_numpy()
    lists = starts, local_ids.astype(np.int32), nulls.astype(np.int32)
    return Postings(column_type.name, ordered, text, text_starts, *lists)


def blocks(pieces: Sequence[Piece], schema: Schema) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Group the rows that agree on all these columns. Returns the rows, block after block, and each block's start."""
    table = frame(pieces, schema)
    keys = [pl.nth(place).alias(str(place)) for place in range(len(schema))]
    pairs = zip(keys, schema.values(), strict=True)
    table = table.select(key.list.drop_nulls().list.unique().list.sort() if one.is_list else key for key, one in pairs)
    rows = table.with_row_index("row").drop_nulls().group_by(table.columns, maintain_order=True).agg("row")["row"]
    return rows.explode().drop_nulls().to_numpy().astype(np.int64), _starts(rows.list.len())


def _starts(lengths: pl.Series) -> NDArray[np.int64]:
    return np.append(0, lengths.to_numpy().cumsum(dtype=np.int64))


def _expression(condition: Any) -> pl.Expr:
    return pl.Expr.deserialize(io.BytesIO(condition)) if isinstance(condition, bytes) else condition


def _evaluated(condition: Any, table: pl.DataFrame) -> pl.Series:
    if isinstance(condition, str):
        found = pl.SQLContext(attributes=table).execute(f"SELECT ({condition}) FROM attributes", eager=True)
    else:
        found = table.select(_expression(condition))
    if found.width != 1 or found.dtypes[0] not in (pl.Boolean, pl.Null):
        raise TypeError(f"where must be true or false for each point, but gives {', '.join(map(str, found.dtypes))}")
    series = found.to_series().cast(pl.Boolean)
    is_constant = not isinstance(condition, str) and _is_constant(_expression(condition)) and len(series) == 1
    return series.new_from_index(0, len(table)) if is_constant else series


@contextlib.contextmanager
def _errors_named(schema: Schema) -> Iterator[None]:
    try:
        yield
    except pl.exceptions.PolarsError as error:
        cause = str(error).strip().partition("\n")[0]
        if unknown := re.match(r'unable to find column "(.*?)"; valid', cause):
            try:
                check_titles([unknown[1]], schema, "where")
            except ValueError as named:
                raise ValueError(f"{named}. In SQL, a value takes 'single quotes'") from None
        raise ValueError(f"where cannot be evaluated: {cause}") from None


def _dtype(column: ColumnType) -> Any:
    member = getattr(pl, column.name)(*column.arguments)
    return pl.List(member) if column.is_list else member


def _encoded(series: pl.Series) -> Column:
    # The newer layout of strings would keep the text of removed rows in its buffers.
    stream = series.rechunk().to_frame("values").write_ipc_stream(None, compat_level=pl.CompatLevel.oldest())
    return Column(np.frombuffer(stream.getvalue(), np.uint8))


def _decoded(column: Column) -> pl.Series:
    series = column.series
    return pl.read_ipc_stream(column.stream.tobytes()).to_series() if series is None else series


def _gathered(pieces: Sequence[Piece], title: str, column: ColumnType) -> pl.Series:
    every = [(_decoded(columns[title]), rows) for columns, rows in pieces]
    chosen = [(series if rows is None else series.gather(rows)).cast(_dtype(column)) for series, rows in every]
    return pl.concat(chosen) if chosen else pl.Series(dtype=_dtype(column))


def _as_series(title: str, cells: Any) -> pl.Series:
    if hasattr(cells, "iloc"):
        cells = cells.to_numpy() if isinstance(cells.dtype, np.dtype) else cells.tolist()
    if np.ma.isMaskedArray(cells):
        cells = cells.tolist()
    try:
        if isinstance(cells, np.ndarray) and cells.dtype.kind != "O":
            is_coarse = cells.dtype.kind == "M" and np.datetime_data(cells.dtype)[0] not in ("D", "ms", "us", "ns")
            return pl.Series(title, cells.astype("M8[ms]" if is_coarse else cells.dtype.newbyteorder("=")))
        if isinstance(cells, pl.Series) or hasattr(cells, "to_pylist"):
            return pl.Series(title, cells)
        return _from_objects(title, list(cells))
    except (pl.exceptions.PolarsError, OverflowError, UnicodeError) as error:
        raise ValueError(f"attribute {title!r} cannot be held: {str(error).splitlines()[0]}") from None


def _from_objects(title: str, cells: list[Any]) -> pl.Series:
    """Make a series from Python objects of one kind. polars alone would turn numbers among strings into text."""
    if len(types := set(map(type, cells)) - {type(None)}) == 1 and types <= {int, str, bool, float}:
        return pl.Series(title, cells)
    cells = [
        None if is_null(cell) else cell.item() if isinstance(cell, np.number | np.bool_) else cell for cell in cells
    ]
    kinds = {kind_of(cell): row for row, cell in reversed(list(enumerate(cells))) if cell is not None}
    if len(kinds) > 1:
        (first, _), (second, row) = sorted(kinds.items(), key=lambda item: item[1])[:2]
        raise TypeError(f"attribute {title!r} holds {first}, but {second} from row {row}")
    if "lists" not in kinds:
        series = pl.Series(title, cells, strict="numbers" not in kinds)
        if series.dtype.is_float() and series.to_list() != cells:
            raise ValueError(f"attribute {title!r} mixes fractions with numbers that a float would round")
        return series
    if any(isinstance(cell, dict) for cell in cells):
        raise TypeError(f"attribute {title!r} holds dicts, but attributes are {_TAKEN}")
    members = _from_objects(title, [member for cell in cells if is_many(cell) for member in cell])
    lengths = pl.Series([None if cell is None else len(cell) for cell in cells], dtype=pl.Int64)
    owners = np.arange(len(cells)).repeat(lengths.fill_null(0).to_numpy())
    lists = pl.DataFrame({"row": owners, "list": members}).group_by("row").agg("list")
    table = lengths.to_frame("length").with_row_index("row").cast({"row": pl.Int64})
    table = table.join(lists, "row", "left", maintain_order="left")
    filled = pl.col("list").fill_null(pl.lit([], lists["list"].dtype))
    return table.select(pl.when(pl.col("length").is_not_null()).then(filled).alias(title)).to_series()


def _plain(series: pl.Series) -> pl.Series:
    """Cast a series to one of the types that a schema can have, or raise TypeError."""
    dtype: Any = series.dtype
    member = dtype.inner if (is_list := isinstance(dtype, pl.List | pl.Array)) else dtype
    member = pl.String() if isinstance(member, pl.Categorical | pl.Enum) else member
    member = pl.Float32() if member == pl.Float16 else member
    is_whole = member.is_integer() and member not in (pl.Int128, pl.UInt128)
    is_other = member.is_float() or member in (pl.Boolean, pl.Date, pl.Datetime, pl.Decimal)
    if not (is_whole or member in (pl.String, pl.Null) or (is_other and not is_list)):
        raise TypeError(f"attribute {series.name!r} holds {dtype}, but attributes are {_TAKEN}")
    series = series.cast(pl.List(member) if is_list else member)
    return series.fill_nan(None) if member.is_float() else series


def _type_of(series: pl.Series) -> ColumnType:
    is_list = isinstance(series.dtype, pl.List)
    values = series.explode() if is_list else series
    dtype: Any = values.dtype
    arguments: tuple[Any, ...] = ()
    if dtype in (pl.Datetime, pl.Decimal):
        arguments = (dtype.time_unit, dtype.time_zone) if dtype == pl.Datetime else (dtype.precision, dtype.scale)
    edges: Any = (values.min() or 0, values.max() or 0) if dtype.is_integer() else (0,)
    fits_float = max(map(abs, edges)) <= _EXACT_IN_FLOAT and dtype != pl.Decimal and not is_list
    return ColumnType(type(dtype).__name__, arguments, is_list, fits_float)


def _widened(old: ColumnType | None, series: pl.Series) -> ColumnType:
    """Return the old type if it also holds these values, or else a wider one of its kind. Raises TypeError if none."""
    new = _type_of(series)
    if old is None or (old.name == "Null" and (new.is_list or not old.is_list)):
        return new
    if series.null_count() == len(series):  # Of any type, since pandas makes floats of a column with no values.
        return old
    is_alike = old.is_list == new.is_list and (
        new.kind in (old.kind, None) or (old.name, new.name) == ("Date", "Datetime")
    )
    is_alike &= new.name != "Datetime" or (new.arguments[1] is None) == ((old.arguments or (0, None))[1] is None)
    wider = [old._replace(fits_float=old.fits_float and new.fits_float)]
    if old.name.startswith(("Int", "UInt")) and old.name != "UInt64":
        wider.append(wider[0]._replace(name="Int64"))
    if old.kind == "numbers" and old.fits_float:
        wider.append(wider[0]._replace(name="Float64"))
    for candidate in wider if is_alike else ():
        with contextlib.suppress(pl.exceptions.PolarsError):
            if series.cast(_dtype(candidate)).cast(series.dtype).equals(series):
                return candidate
    ours, theirs = (_dtype(old), series.dtype) if str(old) == str(new) else (old, new)
    raise TypeError(f"attribute {series.name!r} holds {ours}, which cannot take the new points' {theirs}")

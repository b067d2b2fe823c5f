"""`dedupe --cleaned`: the input again, without the rows that were dropped."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from xopen import xopen

from cakes_bench.common.errors import InputError
from cakes_bench.common.files import replacing
from cakes_bench.common.terminal import say
from cakes_bench.formats import PointFile
from cakes_bench.formats.model import WriteKept
from cakes_bench.formats.registry import format_by_name
from cakes_bench.formats.streams import COMPRESSIONS, plain_name
from cakes_bench.tool.output import check_writable


def check_cleaned(cleaned: Path, data: Path, *others: Path | None) -> None:
    check_writable(cleaned, data, *others, option="--cleaned")
    if any(other and other.resolve() == cleaned.resolve() for other in others):
        raise InputError(f"--cleaned: {cleaned} is --out too; choose another name")
    own, theirs = (Path(plain_name(path)).suffix.lower() for path in (cleaned, data))
    named, actual = format_by_name(cleaned), format_by_name(data) or "csv"
    if named and (named != actual or {own, theirs} == {".csv", ".tsv"}):
        raise InputError(f"--cleaned keeps the format of {data}, so it should not end in {own}")


def require_writer(file: PointFile | None, data: Path) -> WriteKept:
    if file is None or file.write_kept is None:
        raise InputError(
            f"--cleaned cannot write the format of {data}, only one table, list, FASTA or plain array; "
            "leave it out, and use the column keep"
        )
    return file.write_kept


def write_cleaned(write: WriteKept, data: Path, cleaned: Path, is_kept: NDArray[np.bool_]) -> None:
    packing = suffix[1:] if (suffix := cleaned.suffix.lower()) in COMPRESSIONS else None
    write(content := io.BytesIO(), is_kept)  # NumPy and polars would write past a compressor, to its file
    with replacing(cleaned) as draft, xopen(draft, "wb", format=packing, threads=0) as out:
        out.write(content.getbuffer())
    say(f"Wrote {np.count_nonzero(is_kept):,} of the {len(is_kept):,} rows of {data} to {cleaned}")

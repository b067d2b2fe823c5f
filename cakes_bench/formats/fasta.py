"""FASTA and FASTQ. Sequences come in capitals and without gaps; RNA's U becomes T, so that RNA and DNA compare."""

import io
import re
from pathlib import Path

import dnaio
import numpy as np

from cakes_bench.formats.model import FormatError, PointFile, ReadOptions
from cakes_bench.formats.streams import copy_lines, plain_name, read_lines

_NOT_A_RESIDUE = re.compile(r"[^A-Z*.\-]")
_NOT_A_NUCLEOTIDE = re.compile(r"[EFIJLOPQZ*]")
_LEAST_PLAIN_SHARE = 0.75
_DROP_GAPS = str.maketrans("", "", ".-")


def read(is_fastq: bool, path: Path, options: ReadOptions) -> PointFile:
    content, starts, count = io.BytesIO(), list[int](), 0
    for number, raw in enumerate(read_lines(path, options.encoding), start=1):
        line = raw.strip()
        is_header = count % 4 == 0 if is_fastq else line.startswith(">")
        if is_fastq and is_header and not line:
            continue
        starts += [number] * is_header
        count += 1
        line = (
            line.encode("unicode_escape").decode()
            if is_header
            else ""
            if line.startswith(";") and not is_fastq
            else line
        )
        content.write(line.encode("ascii", "replace") + b"\n")  # dnaio takes only ASCII
    content.seek(0)
    names, sequences, may_be_rna = [], [], not plain_name(path).lower().endswith(".faa")
    try:
        for record, start in zip((dnaio.FastqReader if is_fastq else dnaio.FastaReader)(content), starts, strict=True):
            names.append("".join(record.name.encode().decode("unicode_escape").split()[:1]))
            # Older sequencers write a base that they could not call as a dot.
            letters = _residues(record.sequence.replace(".", "N") if is_fastq else record.sequence, start)
            sequence = letters.replace(".", "-") if options.keep_gaps else letters.translate(_DROP_GAPS)
            sequences.append(sequence.replace("U", "T") if may_be_rna and _is_rna(sequence) else sequence)
    except dnaio.FileFormatError as error:
        raise FormatError(str(error)[:300]) from error
    edges = np.array([*starts, number + 1] if starts else [])
    return PointFile(
        sequences,
        names,
        metric="levenshtein",
        note=f"empty sequences: {empty:,}" if (empty := sequences.count("")) else None,
        write_kept=lambda out, kept: copy_lines(path, out, options.encoding, edges[:-1][~kept], edges[1:][~kept]),
    )


def _residues(sequence: str, line: int) -> str:
    letters = "".join(sequence.split()).upper()
    if not letters.isalpha() and (stray := _NOT_A_RESIDUE.search(letters)):
        raise FormatError(f"the record at line {line} holds {stray[0]!r}, which is neither a residue nor a gap")
    return letters


def _is_rna(sequence: str) -> bool:
    """Whether a sequence has a U and looks like nucleotides.

    In a protein, U is a residue of its own. RNA may have a few modified bases, such as I.
    """
    if "U" not in sequence or not _NOT_A_NUCLEOTIDE.search(sequence):
        return "U" in sequence
    return sum(map(sequence.count, "ACGTUN")) >= _LEAST_PLAIN_SHARE * (len(sequence) - sequence.count("-"))

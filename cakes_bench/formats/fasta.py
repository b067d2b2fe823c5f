"""FASTA and FASTQ. Sequences come in capitals and without gaps; RNA's U becomes T, so that RNA and DNA compare."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from cakes_bench.formats.model import FormatError, PointFile, ReadOptions
from cakes_bench.formats.streams import plain_name, read_lines

_NOT_A_RESIDUE = re.compile(r"[^A-Za-z*.\-]")
_NOT_A_NUCLEOTIDE = re.compile(r"[EFIJLOPQZ*]")
_LEAST_PLAIN_SHARE = 0.75
_DROP_GAPS = str.maketrans("", "", ".-")


def read(path: Path, options: ReadOptions) -> PointFile:
    are_proteins = plain_name(path).lower().endswith(".faa")
    return _sequences(_fasta_records(read_lines(path, options.encoding)), options.keep_gaps, are_proteins)


def read_fastq(path: Path, options: ReadOptions) -> PointFile:
    return _sequences(_fastq_records(read_lines(path, options.encoding)), options.keep_gaps)


def _sequences(records: Iterable[tuple[str, str]], keep_gaps: bool, are_proteins: bool = False) -> PointFile:
    names, sequences = [], []
    for header, letters in records:
        names.append("".join(header[1:].split()[:1]))
        sequence = (letters.replace(".", "-") if keep_gaps else letters.translate(_DROP_GAPS)).upper()
        sequences.append(sequence.replace("U", "T") if not are_proteins and _is_rna(sequence) else sequence)
    note = f"empty sequences: {empty:,}" if (empty := sequences.count("")) else None
    return PointFile(sequences, names=names, metric="levenshtein", note=note)


def _is_rna(sequence: str) -> bool:
    """In a protein, U is a residue of its own. RNA may have a few modified bases, such as I."""
    if "U" not in sequence or not _NOT_A_NUCLEOTIDE.search(sequence):
        return "U" in sequence
    return sum(map(sequence.count, "ACGTUN")) >= _LEAST_PLAIN_SHARE * (len(sequence) - sequence.count("-"))


def _fasta_records(lines: Iterator[str]) -> Iterator[tuple[str, str]]:
    header, pieces = "", list[str]()
    for number, raw in enumerate(lines, start=1):
        line = raw.strip()
        if line.startswith(">"):
            if header:
                yield header, "".join(pieces)
            header, pieces = line, []
        elif line and not line.startswith((";", "#")):
            if not header:
                advice = "; for FASTQ, set `format` to fastq" if line.startswith("@") else ""
                raise FormatError(f"line {number} comes before any '>' line, so this is not FASTA{advice}")
            pieces.append(_residues(line, number))
    if header:
        yield header, "".join(pieces)


def _fastq_records(lines: Iterator[str]) -> Iterator[tuple[str, str]]:
    """A line of qualities may start with @ or +, so they are known only by their count, which is the letters'."""
    filled = ((number, line.strip()) for number, line in enumerate(lines, start=1) if line.strip())
    for start, header in filled:
        if not header.startswith("@"):
            advice = "; for FASTA, set `format` to fasta" if header.startswith(">") and start == 1 else ""
            raise FormatError(f"line {start} should start a FASTQ record with '@'{advice}")
        letters, qualities = "", 0
        for number, line in filled:
            if line.startswith("+"):
                break
            letters += _residues(line, number)
        else:
            raise FormatError(f"the record at line {start} has no '+' line; the file may be cut off")
        while qualities < len(letters) and (more := next(filled, None)):
            qualities += len(more[1])
        if qualities != len(letters):
            raise FormatError(f"the record at line {start} does not have a quality for each of its letters")
        yield header, letters.replace(".", "N")  # older sequencers write a base that they could not call so


def _residues(line: str, number: int) -> str:
    if line.isascii() and line.isalpha():
        return line
    letters = "".join(line.split())
    if stray := _NOT_A_RESIDUE.search(letters):
        raise FormatError(f"line {number} holds {stray.group()!r}, which is neither a residue nor a gap")
    return letters

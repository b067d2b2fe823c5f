"""The ribosomal RNA data sets."""

import shutil
import subprocess
from pathlib import Path

from cakes_bench.common.errors import InputError
from scripts.build_data.sources import debian_file, debian_program

_GOLD_16S = "/usr/share/microbiomeutil-data/RESOURCES/rRNA16S.gold"


def write_silva(path: Path) -> None:
    """Debian ships SILVA 93's small-subunit sequences as a BLAST database."""
    database = debian_file("ncbi-rrna-data", "/usr/share/ncbi/data/SSURef_93.fasta.nsq").with_suffix("")
    command = [debian_program("ncbi-blast+", "blastdbcmd"), "-db", str(database), "-entry", "all", "-outfmt", "%f"]
    with path.open("wb") as fasta:
        result = subprocess.run(command, stdout=fasta, stderr=subprocess.PIPE, text=True, check=False)
    if result.returncode != 0:
        raise InputError(f"blastdbcmd failed: {' '.join(result.stderr.split())}")


def write_rrna(path: Path) -> None:
    shutil.copyfile(debian_file("microbiomeutil-data", f"{_GOLD_16S}.fasta"), path)


def write_aligned_rrna(path: Path) -> None:
    shutil.copyfile(debian_file("microbiomeutil-data", f"{_GOLD_16S}.NAST_ALIGNED.fasta"), path)

"""python -m scripts.build_data [NAME]..."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from cakes_bench.cli.options import FOLDER
from cakes_bench.common.errors import InputError
from cakes_bench.common.files import replacing
from cakes_bench.datasets.data_folder import default_data_folder
from scripts.build_data import attributes, cities, images, molecules, radio, sentences, sequences, tfidf, words
from scripts.build_data.sources import MissingPackageError, pip_install

# Each name's files, and the function that writes each file to the path that it is given.
RECIPES: dict[str, dict[str, Callable[[Path], None]]] = {
    "fashion-mnist-784-euclidean": {"fashion-mnist-784-euclidean.hdf5": images.write_fashion_mnist},
    "photo-sift": {"photo-sift.hdf5": images.write_photo_sift},
    "words-25": {"words-25.hdf5": words.write_word_vectors},
    "words-256": {"words-256.hdf5": words.write_unnormalised_vectors},
    "wamerican-insane": {"wamerican-insane.txt": words.write_word_list},
    "misspelt-words": {"misspelt-words.hdf5": words.write_misspelt_words},
    "silva-93": {"silva-93.fasta": sequences.write_silva},
    "rrna-16s": {"rrna-16s.fasta": sequences.write_rrna, "rrna-16s-aligned.fasta": sequences.write_aligned_rrna},
    "radio-synthetic": {"radio-synthetic.hdf5": radio.write_signals},
    "cities": {"cities.hdf5": cities.write_cities},
    "word-bits": {"word-bits.hdf5": words.write_word_bits},
    "molecules": {"molecules.hdf5": molecules.write_fingerprints},
    "sentences-384": {"sentences-384.hdf5": sentences.write_sentence_vectors},
    "definitions-tfidf": {"definitions-tfidf.npz": tfidf.write_tfidf},
}
for _name, _make in {
    "fashion-mnist-784-euclidean": attributes.labels,
    "photo-sift": attributes.tenants,
    "sentences-384": attributes.words,
    "cities": attributes.places,
}.items():
    RECIPES[_name] |= attributes.files(_name, _make)


@click.command(epilog=f"Names: {', '.join(RECIPES)}.")
@click.argument("names", nargs=-1, type=click.Choice(list(RECIPES)), metavar="[NAME]...")
@click.option("--data-dir", type=FOLDER, envvar="CAKES_BENCH_DATA", default=default_data_folder(), show_default=True)
@click.option("--force", is_flag=True, help="Build files again that are already there.")
@click.option("--install", is_flag=True, help="Install with pip each Python package that a data set turns out to need.")
def main(names: tuple[str, ...], data_dir: Path, force: bool, install: bool) -> None:
    """Build the named data sets, or all of them, into the data folder."""
    failed = []
    for name in names or RECIPES:
        try:
            for file_name, write in RECIPES[name].items():
                _build(data_dir / file_name, partial(_installing, write) if install else write, force)
        except (InputError, ImportError, OSError) as error:  # one package should not hold up the other sets
            click.echo(f"{name}: {error}", err=True)
            failed.append(name)
    if failed:
        raise InputError(f"not built: {', '.join(failed)}")


def _build(path: Path, write: Callable[[Path], None], force: bool) -> None:
    if path.exists() and not force:
        click.echo(f"{path} is already there", err=True)
        return
    click.echo(f"Building {path}", err=True)
    with replacing(path) as unfinished:
        write(unfinished)


def _installing(write: Callable[[Path], None], path: Path) -> None:
    """Recipes look for their packages before they start work, so starting again costs nothing."""
    tried = set()
    while True:
        try:
            return write(path)
        except MissingPackageError as missing:
            if missing.pip_arguments in tried or not pip_install(missing.pip_arguments):
                raise
            tried.add(missing.pip_arguments)


if __name__ == "__main__":
    main()

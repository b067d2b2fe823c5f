"""The data sets made from an English word list."""

import shutil
import string
from pathlib import Path

import h5py
import numpy as np

from scripts.build_data.ann_file import Vectors, hold_out, write_ann_file, write_bits_file
from scripts.build_data.sources import debian_file, python_package

_DIMENSIONS = 25
_ALL_DIMENSIONS = 256
_BIT_POINTS = 600_000
_UNNORMALISED_QUERIES = 2_000
_MISSPELT = 2_000


def write_word_list(path: Path) -> None:
    shutil.copyfile(_word_list(), path)


def write_misspelt_words(path: Path) -> None:
    """The words that are ASCII, and queries that are each one or two slips away from one of them."""
    words = [word for word in _word_list().read_text(encoding="utf-8").split() if word.isascii()]
    rng = np.random.default_rng(0)
    queries = [misspell(words[row], rng) for row in rng.integers(len(words), size=_MISSPELT)]
    with h5py.File(path, "w", locking=False) as file:
        file.attrs["distance"] = "levenshtein"
        for name, strings in {"train": words, "test": queries}.items():
            file.create_dataset(name, data=np.array(strings, "S"), compression="lzf")


def misspell(word: str, rng: np.random.Generator) -> str:
    """Insert, drop or change a letter, once or twice."""
    for _ in range(rng.integers(1, 3)):
        place, (added, dropped) = rng.integers(max(len(word), 1)), [(1, 0), (0, 1), (1, 1)][rng.integers(3)]
        word = word[:place] + string.ascii_lowercase[rng.integers(26)] * added + word[place + dropped :]
    return word


def write_word_vectors(path: Path) -> None:
    write_ann_file(path, *hold_out(_word_vectors(_DIMENSIONS)), "angular")


def write_unnormalised_vectors(path: Path) -> None:
    write_ann_file(path, *hold_out(_word_vectors(_ALL_DIMENSIONS), queries=_UNNORMALISED_QUERIES), "ip")


def write_word_bits(path: Path) -> None:
    write_bits_file(path, *hold_out(_word_vectors(_ALL_DIMENSIONS) > 0, _BIT_POINTS), "hamming")


def _word_vectors(dimensions: int) -> Vectors:
    """Each word is the mean of its tokens' rows in WordLlama's weights, whose leading coordinates matter most."""
    # Loading the model through its own code can reach for the network, so its bundled files are read directly.
    model = python_package("wordllama", "--no-deps wordllama")
    python_package("tokenizers", "'tokenizers<1'")
    python_package("safetensors", "safetensors")
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(str(model / "tokenizers" / "l2_supercat_tokenizer_config.json"))
    (weights,) = load_file(model / "weights" / "l2_supercat_256.safetensors").values()
    rows = weights[:, :dimensions].astype(np.float32)
    words = _word_list().read_text(encoding="utf-8").split()
    return np.array([rows[tokenizer.encode(word, add_special_tokens=False).ids].mean(axis=0) for word in words])


def _word_list() -> Path:
    return debian_file("wamerican-insane", "/usr/share/dict/american-english-insane")

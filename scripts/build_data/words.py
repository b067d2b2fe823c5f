"""The data sets made from an English word list."""

import shutil
from pathlib import Path

import numpy as np

from scripts.build_data.ann_file import hold_out, write_ann_file
from scripts.build_data.sources import debian_file, python_package

_DIMENSIONS = 25


def write_word_list(path: Path) -> None:
    shutil.copyfile(_word_list(), path)


def write_word_vectors(path: Path) -> None:
    """Each word is the mean of its tokens' rows in WordLlama's weights, whose leading coordinates matter most."""
    # Loading the model through its own code can reach for the network, so its bundled files are read directly.
    model = python_package("wordllama", "--no-deps wordllama")
    python_package("tokenizers", "'tokenizers<1'")
    python_package("safetensors", "safetensors")
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(str(model / "tokenizers" / "l2_supercat_tokenizer_config.json"))
    (weights,) = load_file(model / "weights" / "l2_supercat_256.safetensors").values()
    rows = weights[:, :_DIMENSIONS].astype(np.float32)
    words = _word_list().read_text(encoding="utf-8").split()
    vectors = np.array([rows[tokenizer.encode(word, add_special_tokens=False).ids].mean(axis=0) for word in words])
    write_ann_file(path, *hold_out(vectors), "angular")


def _word_list() -> Path:
    return debian_file("wamerican-insane", "/usr/share/dict/american-english-insane")

"""The data sets that a config can name, and where each comes from."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_bench.datasets import generators
from cakes_bench.datasets.distances import metric_named_in
from cakes_bench.formats import Kind, ReadOptions

_ANN_BENCHMARKS = "https://ann-benchmarks.com"
_VIBE = "https://huggingface.co/datasets/vector-index-bench/vibe/resolve/main"
_SILVA_EXPORTS = "https://www.arb-silva.de/fileadmin/silva_databases/release_{}/Exports"
_DEBIAN_FASHION_MNIST = Path("/usr/share/datasets/fashion-mnist")


class Hosted(NamedTuple):
    """A file that can be downloaded."""

    file: str
    base_url: str
    size: int | None = None
    installed: tuple[Path, Path] | None = None  # the same points and queries, as a system package installs them
    other_url: str | None = None  # a base URL to try if the first fails


class Supplied(NamedTuple):
    """A file that the user puts in the data folder."""

    file: str
    how: str
    may_be_mirrored: bool = False


class Generated(NamedTuple):
    generate: Callable[[int, int, np.random.Generator], NDArray[np.float32]]


class Entry(NamedTuple):
    metric: str
    cardinality: int  # this and `dimension` are estimates for a data set that is not here yet; its file decides
    dimension: int  # for strings and sets, roughly the mean length
    source: Hosted | Supplied | Generated
    kind: Kind = "vectors"
    options: ReadOptions = ReadOptions()


def _ann(name: str, size: int | None = None, installed: tuple[Path, Path] | None = None) -> Hosted:
    return Hosted(f"{name}.hdf5", _ANN_BENCHMARKS, size, installed)


def _unhosted(name: str) -> Supplied:
    how = f"ann-benchmarks does not host it, so make it there with `python create_dataset.py --dataset {name}`"
    return Supplied(f"{name}.hdf5", how, may_be_mirrored=True)


def _vibe(name: str, cardinality: int) -> Entry:
    """VIBE's names end in the dimension and the distance."""
    *_, dimension, distance = name.split("-")
    return Entry(metric_named_in(distance, name), cardinality, int(dimension), Hosted(f"{name}.hdf5", _VIBE))


def _built(file: str, name: str | None = None) -> Supplied:
    return Supplied(file, f"build it with `python -m scripts.build_data {name or Path(file).stem}` in a checkout")


_FASHION_MNIST = _ann(
    "fashion-mnist-784-euclidean",
    227_528_288,
    (_DEBIAN_FASHION_MNIST / "train-images-idx3-ubyte.gz", _DEBIAN_FASHION_MNIST / "t10k-images-idx3-ubyte.gz"),
)
_SILVA = Hosted(
    "SILVA_138.1_SSURef_tax_silva.fasta.gz", _SILVA_EXPORTS.format("138.1"), other_url=_SILVA_EXPORTS.format("138_1")
)
_RADIOML = Supplied("GOLD_XYZ_OSC.0001_1024.hdf5", "it is in DeepSig's RadioML 2018.01A, which you fetch yourself")
_ALIGNED_RRNA = _built("rrna-16s-aligned.fasta", "rrna-16s")
_VIBE_CARDINALITIES = {
    "agnews-mxbai-1024-euclidean": 769_382,
    "arxiv-nomic-768-normalized": 1_344_643,
    "ccnews-nomic-768-normalized": 495_328,
    "celeba-resnet-2048-cosine": 201_599,
    "coco-nomic-768-normalized": 282_360,
    "codesearchnet-jina-768-cosine": 1_374_067,
    "cqadupstack-lemur-2048-ip": 457_149,
    "cqadupstack-muvera-5120-ip": 457_149,
    "dpr-jina-768-normalized": 20_969_760,
    "glove-200-cosine": 1_192_514,
    "gooaq-distilroberta-768-normalized": 1_475_024,
    "hotpotqa-harrier-640-normalized": 5_233_329,
    "imagenet-align-640-normalized": 1_281_167,
    "imagenet-clip-512-normalized": 1_281_167,
    "inaturalist-resnet-2048-cosine": 499_000,
    "laion-clip-512-normalized": 1_000_448,
    "landmark-dino-768-cosine": 760_757,
    "landmark-nomic-768-normalized": 760_757,
    "llama-128-ip": 256_921,
    "msmarco-qwen-1024-normalized": 8_840_823,
    "simplewiki-openai-3072-normalized": 260_372,
    "yahoo-minilm-384-normalized": 677_305,
    "yandex-200-cosine": 1_000_000,
    "yi-128-ip": 187_843,
}

CATALOGUE = {
    # The paper's data.
    "fashion-mnist-784-euclidean": Entry("euclidean", 60_000, 784, _FASHION_MNIST),
    "glove-25-angular": Entry("cosine", 1_183_514, 25, _ann("glove-25-angular", 127_359_688)),
    "sift-128-euclidean": Entry("euclidean", 1_000_000, 128, _ann("sift-128-euclidean", 525_128_288)),
    "random": Entry("euclidean", 1_000_000, 128, Generated(generators.uniform)),
    "silva": Entry("levenshtein", 2_224_740, 1_450, _SILVA, "strings"),
    "radioml": Entry("dtw", 98_304, 1_024, _RADIOML, "series"),
    # The rest of ANN-benchmarks.
    "deep-image-96-angular": Entry("cosine", 9_990_000, 96, _ann("deep-image-96-angular")),
    "gist-960-euclidean": Entry("euclidean", 1_000_000, 960, _ann("gist-960-euclidean")),
    "glove-50-angular": Entry("cosine", 1_183_514, 50, _ann("glove-50-angular")),
    "glove-100-angular": Entry("cosine", 1_183_514, 100, _ann("glove-100-angular")),
    "glove-200-angular": Entry("cosine", 1_183_514, 200, _ann("glove-200-angular")),
    "lastfm-64-dot": Entry("cosine", 292_385, 65, _ann("lastfm-64-dot")),
    "mnist-784-euclidean": Entry("euclidean", 60_000, 784, _ann("mnist-784-euclidean")),
    "nytimes-256-angular": Entry("cosine", 290_000, 256, _ann("nytimes-256-angular")),
    "sift-256-hamming": Entry("hamming", 1_000_000, 256, _unhosted("sift-256-hamming"), "bits"),
    "word2bits-800-hamming": Entry("hamming", 400_000, 800, _unhosted("word2bits-800-hamming"), "bits"),
    "kosarak-jaccard": Entry("jaccard", 74_962, 60, _ann("kosarak-jaccard"), "sets"),
    "movielens10m-jaccard": Entry("jaccard", 69_363, 140, _ann("movielens10m-jaccard"), "sets"),
    **{name: _vibe(name, cardinality) for name, cardinality in _VIBE_CARDINALITIES.items()},
    # Data that needs no download.
    "manifold": Entry("euclidean", 10_000, 64, Generated(generators.manifold)),
    "photo-sift": Entry("euclidean", 1_000_000, 128, _built("photo-sift.hdf5")),
    "words-25": Entry("cosine", 653_473, 25, _built("words-25.hdf5")),
    "words-256": Entry("inner-product", 661_473, 256, _built("words-256.hdf5")),
    "wamerican-insane": Entry("levenshtein", 663_473, 10, _built("wamerican-insane.txt"), "strings"),
    "misspelt-words": Entry("levenshtein", 662_189, 10, _built("misspelt-words.hdf5"), "strings"),
    "word-bits": Entry("hamming", 600_000, 256, _built("word-bits.hdf5"), "bits"),
    "sentences-384": Entry("cosine", 114_230, 384, _built("sentences-384.hdf5")),
    "definitions-tfidf": Entry("cosine", 117_000, 12, _built("definitions-tfidf.npz"), "sparse"),
    "cities": Entry("euclidean", 224_908, 3, _built("cities.hdf5")),
    "molecules": Entry("jaccard", 300_000, 2_048, _built("molecules.hdf5"), "bits"),
    "silva-93": Entry("levenshtein", 204_065, 1_450, _built("silva-93.fasta"), "strings"),
    "rrna-16s": Entry("levenshtein", 5_181, 1_450, _built("rrna-16s.fasta"), "strings"),
    "rrna-16s-aligned": Entry("hamming", 5_181, 7_682, _ALIGNED_RRNA, "strings", ReadOptions(keep_gaps=True)),
    "radio-synthetic": Entry("dtw", 2_560, 1_024, _built("radio-synthetic.hdf5"), "series"),
}

"""What algorithms and data sets are called in a report, and the order in which they come."""

import re
from collections.abc import Iterable

from cakes_bench.results.summary import FROM_DISK

# The paper's order.
TREE_SEARCHES = ("cakes-repeated-rnn", "cakes-breadth-first", "cakes-depth-first")
PAPER_TUNING = "cakes-paper"
AUTO_FROM_DISK = f"cakes{FROM_DISK}"

_ALGORITHMS = {
    "cakes": "CAKES auto",
    AUTO_FROM_DISK: "CAKES auto from disk",
    "cakes-sketch": "CAKES sketch",
    "cakes-depth-first": "Depth-First Sieve",
    "cakes-breadth-first": "Breadth-First Sieve",
    "cakes-repeated-rnn": "Repeated ρ-NN",
    PAPER_TUNING: "Paper's tuning",
    "linear": "Linear scan",
    "hnsw": "HNSW",
    "annoy": "Annoy",
    "symphonyqg": "SymphonyQG",
    "faiss-ivf": "FAISS IVF",
    "faiss-flat": "FAISS Flat",
    "faiss-bytes": "FAISS bytes",
    "faiss-panorama": "FAISS Panorama",
    "usearch-exact": "USearch exact",
    "sklearn": "scikit-learn",
    "pykdtree": "pykdtree",
    "scipy-kdtree": "SciPy cKDTree",
    "faiss-binary": "FAISS binary",
    "symscan": "symscan",
    "rapidfuzz": "RapidFuzz",
    "dtaidistance": "dtaidistance",
}

# By (balanced, reorder), with the paper's names.
STRATEGIES = {
    (False, True): "PermutedBall",
    (False, False): "Ball",
    (True, True): "PermutedBalancedBall",
    (True, False): "BalancedBall",
}

# The order of the paper's panels, each followed by its stand-in.
_DATASETS = (
    *("fashion-mnist-784-euclidean", "glove-25-angular", "words-25", "sift-128-euclidean", "photo-sift"),
    *("random", "silva", "silva-93", "radioml", "radio-synthetic"),
)


def algorithm_title(algorithm: str) -> str:
    return _ALGORITHMS.get(algorithm, algorithm)


def full_title(algorithm: str) -> str:
    """For a sentence, where nothing else says whose search it is."""
    title = algorithm_title(algorithm)
    return f"CAKES {title}" if is_ours(algorithm) and not title.startswith("CAKES") else title


def in_order(algorithms: Iterable[str]) -> list[str]:
    """Each once: ours, then the rivals, then the user's own."""
    given = set(algorithms)
    return [name for name in _ALGORITHMS if name in given] + sorted(given - _ALGORITHMS.keys())


def dataset_rank(name: str) -> int:
    return _DATASETS.index(name) if name in _DATASETS else len(_DATASETS)


def is_ours(adapter: str) -> bool:
    return adapter in ("cakes", "cakes-sketch", "linear", PAPER_TUNING, *TREE_SEARCHES)


def one_line(text: str) -> str:
    """Text from a user's file, without the line breaks and control codes that would act on the output."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)

"""One small adapter for each library. To add one, write a subclass of `Adapter` and give it a line in `ADAPTERS`."""

import importlib
from contextlib import suppress
from pathlib import Path

from cakes_bench.algorithms.abilities import Changes, Matches, Radius, lacking
from cakes_bench.algorithms.base import VECTOR_METRICS, Adapter, Context, Effort, Problem
from cakes_bench.algorithms.foreign import adapt_class
from cakes_bench.common.naming import import_named, is_import_path

__all__ = ["Adapter", "Changes", "Context", "Effort", "Matches", "Radius"]

# Imported on demand, so that a job loads only its own library and a missing extra skips only its own rows.
ADAPTERS = {
    "cakes": "cakes:Auto",
    "cakes-sketch": "cakes:Sketch",
    "cakes-depth-first": "cakes:DepthFirst",
    "cakes-breadth-first": "cakes:BreadthFirst",
    "cakes-repeated-rnn": "cakes:RepeatedRnn",
    "cakes-paper": "cakes_paper:Paper",
    "linear": "cakes:Linear",
    "faiss-flat": "faiss:Flat",
    "faiss-bytes": "faiss_bytes:Scan",
    "faiss-ivf": "faiss:Ivf",
    "faiss-fastscan": "faiss_fastscan:FastScan",
    "hnsw": "hnswlib:Hnsw",
    "annoy": "annoy:Annoy",
    "symphonyqg": "symphonyqg:SymphonyQg",
    "faiss-panorama": "panorama:Panorama",
    "usearch-exact": "usearch:Exact",
    "sklearn": "sklearn:Neighbors",
    "pykdtree": "pykdtree:Tree",
    "scipy-kdtree": "scipy:Tree",
    "faiss-binary": "faiss_binary:Flat",
    "fpsim2": "fpsim2:Scan",
    "symscan": "symscan:Deletions",
    "rapidfuzz": "rapidfuzz:Scan",
    "dtaidistance": "dtaidistance:Scan",
    "sparse-dot-topn": "sparse_dot_topn:Product",
    "torch-flat": "pytorch:Flat",
    "flash-knn": "flashlib:FlashKnn",
    "cagra": "flashlib:Cagra",
    "faiss-hnsw": "faiss_hnsw:Hnsw",
    "pgvector": "pgvector:Pgvector",
    "qdrant": "qdrant:Qdrant",
    "lancedb": "lancedb:LanceDb",
}
DATABASES = ("pgvector", "qdrant", "lancedb")  # each takes minutes, so they run only when they are named
# The distances of each optional rival, so that a run can name those that would suit but are not installed.
OPTIONAL = {
    "symphonyqg": tuple(VECTOR_METRICS),
    "usearch-exact": (*VECTOR_METRICS, "hamming", "jaccard"),
    "sklearn": ("euclidean", "cosine", "manhattan", "chebyshev"),
    "pykdtree": ("euclidean", "cosine"),
    "scipy-kdtree": ("euclidean", "cosine", "manhattan", "chebyshev"),
    "fpsim2": ("jaccard",),
    "symscan": ("levenshtein", "hamming"),
    "rapidfuzz": ("levenshtein",),
    "dtaidistance": ("dtw", "dtw-squared"),
}


def load_adapter(name: str, folder: Path | None = None) -> type[Adapter]:
    """The adapter for a name in `ADAPTERS` (ImportError if its library is missing), or for a `module:Class`."""
    if is_import_path(name):
        return adapt_class(import_named(name, folder), name)
    module, attribute = ADAPTERS[name].split(":")
    adapter: type[Adapter] = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    return adapter


def is_cakes(name: str) -> bool:
    return ADAPTERS.get(name, "").startswith("cakes")


def is_rival(name: str) -> bool:
    return name in ADAPTERS and not is_cakes(name)


def usual_algorithms(problem: Problem) -> list[str]:
    """The algorithms to run when a config lists none: all that are installed and suit the data.

    The databases are always left out, and an adapter's `suits` may leave it out too. For example, the k-d trees do so
    above 32 dimensions, and `symscan` when a typical string has over 2,000 deletion variants.
    """
    usual = []
    for name in (name for name in ADAPTERS if name not in DATABASES):
        with suppress(ImportError):
            if (adapter := load_adapter(name)).suits(problem) and not lacking(adapter, problem):
                usual.append(name)
    return usual


def how_to_install(name: str) -> str:
    return f'in the clone, pip install ".[{"databases" if name in DATABASES else "peers"}]" adds it'


def not_installed(metric: str) -> list[str]:
    missing = []
    for name in (
        name
        for name, metrics in OPTIONAL.items()
        if metric in metrics or (name == "sklearn" and is_import_path(metric))
    ):
        try:
            load_adapter(name)
        except ImportError:
            missing.append(name)
    return missing

"""One small adapter for each library. To add one, write a subclass of `Adapter` and give it a line in `ADAPTERS`."""

import importlib
from pathlib import Path

from cakes_bench.algorithms._foreign import adapt_class
from cakes_bench.algorithms.base import Adapter, Context, Effort
from cakes_bench.naming import import_named, is_import_path

__all__ = ["Adapter", "Context", "Effort"]

# Imported on demand, so that a job loads only its own library and a missing extra skips only its own rows.
ADAPTERS = {
    "cakes": "_cakes:Auto",
    "cakes-sketch": "_cakes:Sketch",
    "cakes-depth-first": "_cakes:DepthFirst",
    "cakes-breadth-first": "_cakes:BreadthFirst",
    "cakes-repeated-rnn": "_cakes:RepeatedRnn",
    "linear": "_cakes:Linear",
    "faiss-flat": "_faiss:Flat",
    "faiss-ivf": "_faiss:Ivf",
    "hnsw": "_hnswlib:Hnsw",
    "annoy": "_annoy:Annoy",
    "faiss-panorama": "_panorama:Panorama",
    "usearch-exact": "_usearch:Exact",
    "sklearn": "_sklearn:Neighbors",
    "rapidfuzz": "_rapidfuzz:Scan",
    "dtaidistance": "_dtaidistance:Scan",
}


def load_adapter(name: str, folder: Path | None = None) -> type[Adapter]:
    """The adapter for a name in `ADAPTERS` (ImportError if its library is missing), or for a `module:Class`."""
    if is_import_path(name):
        return adapt_class(import_named(name, folder), name)
    module, attribute = ADAPTERS[name].split(":")
    adapter: type[Adapter] = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    return adapter

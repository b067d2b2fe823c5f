"""The order of algorithms and data sets in a report. A row is always named by its `algorithm` column."""

import json
import re
from collections.abc import Iterable

import polars as pl

from cakes_bench.algorithms import ADAPTERS, is_cakes
from cakes_bench.results.notation import FROM_DISK
from cakes_bench.results.schema import Row

# The paper's order.
TREE_SEARCHES = ("cakes-repeated-rnn", "cakes-breadth-first", "cakes-depth-first")
PAPER_TUNING = "cakes-paper"
AUTO_FROM_DISK = f"cakes{FROM_DISK}"

_OURS = ("cakes", AUTO_FROM_DISK, "cakes-sketch", *TREE_SEARCHES[::-1], PAPER_TUNING, "linear")
_ALGORITHMS = tuple(dict.fromkeys([*_OURS, "hnsw", "annoy", "symphonyqg", "faiss-ivf", *ADAPTERS]))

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


def in_order(algorithms: Iterable[str]) -> list[str]:
    """Sort algorithms' names, without repeats: CAKES's first, then the rivals, then the user's own."""
    given = set(algorithms)
    return [name for name in _ALGORITHMS if name in given] + sorted(given - set(_ALGORITHMS))


def dataset_rank(name: str) -> int:
    return _DATASETS.index(name) if name in _DATASETS else len(_DATASETS)


def search_of(row: Row) -> str | None:
    """Which of our searches a row measured; None for a rival's."""
    return (
        str(json.loads(row["params"]).get("search", row["adapter"].removeprefix("cakes-")))
        if is_cakes(row["adapter"])
        else None
    )


def leaf_size() -> pl.Expr:
    return pl.col("params").str.json_path_match("$.leaf_size").cast(pl.Int64).fill_null(1)


def also_computes_bounds(row: Row) -> bool:
    """Whether the row's count of distances leaves out most of its work, as a sketch's does."""
    return search_of(row) not in (None, "depth-first", "breadth-first", "repeated-rnn", "linear")


def one_line(text: str) -> str:
    """Text from a user's file, without the line breaks and control codes that would act on the output."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)

"""Each point's nearest points, which give `noise: manifold` its directions. Found once, and kept in the data folder."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cakes_bench.common.files import replacing
from cakes_bench.datasets.dataset import Dataset

_SIZE, _CACHE_VERSION = 16, 1


def neighborhoods(dataset: Dataset, data_folder: Path) -> Any:
    """A row of neighbours' ids for each point, itself first. They are always Euclidean, as principal directions are."""
    path = data_folder / "neighborhoods" / f"{dataset.checksum[:32]}.{_CACHE_VERSION}.npy"
    shape = len(dataset.points), min(_SIZE, len(dataset.points))
    with suppress(OSError, ValueError, EOFError):  # missing or damaged
        if (ids := np.load(path)).shape == shape:
            return ids
    from cakes_core import Index

    ids = Index(dataset.points).graph(shape[1], include_self=True).ids.astype(np.int32)
    with (
        suppress(OSError),
        replacing(path) as scratch,
        scratch.open("wb") as file,
    ):  # a read-only folder costs only time
        np.save(file, ids)
    return ids

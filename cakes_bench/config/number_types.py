"""Keeping one number type at all of an experiment's sizes.

CAKES and some rivals store values in the narrowest type that loses nothing, and search bytes several times as fast as
floats. Noisy copies of bytes are floats, so the slowdown from x1 to x2 would look like a cost of growth.

To prevent that, the last bit of one value of the first point is changed. Every size holds that point, so every library
keeps floats at every size. The ground truth is of the changed data. Points under a user's own distance are left alone.
"""

import dataclasses

import numpy as np

from cakes_bench.algorithms.base import byte_type
from cakes_bench.common.naming import is_import_path
from cakes_bench.config.model import Experiment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.dataset import Dataset
from cakes_bench.datasets.loading import load_dataset

_NARROW_TYPES = (np.uint8, np.int8, np.float16, np.float32)


def load_in_one_type(experiment: Experiment, data_folder: DataFolder) -> Dataset:
    dataset = load_dataset(experiment, data_folder)
    if not _needs_floats(dataset, experiment):
        return dataset
    points = np.require(np.asarray(dataset.points), requirements=["C", "W"])
    first = points[0].reshape(-1)  # which every size holds
    place = np.abs(first).argmax()
    # The float after zero is subnormal, and slow.
    first[place] = np.nextafter(first[place], np.inf) if first[place] else 1e-10 / 3
    return dataclasses.replace(dataset, points=points, as_floats=True)


def _needs_floats(dataset: Dataset, experiment: Experiment) -> bool:
    """Whether the smallest size could be stored more narrowly than the largest, or than `as_floats` asks."""
    points = dataset.points
    if not isinstance(points, np.ndarray) or points.dtype.kind != "f" or is_import_path(dataset.metric):
        return False
    sizes = [count or len(points) for count in experiment.subsamples or [None]]
    narrower = [one for one in _NARROW_TYPES if np.dtype(one).itemsize < points.dtype.itemsize]
    if (narrowest := byte_type(points[: min(sizes)], narrower)) is None:
        return False
    has_copies = max(experiment.multipliers) > 1
    return experiment.as_floats or has_copies or byte_type(points[: max(sizes)], [narrowest]) is None

"""The paper's synthetic augmentation: noisy copies of every point, which add cardinality but no structure."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cakes_bench.machine import usable_cores

_VALUES_PER_CHUNK = 1 << 18


def augment(
    points: NDArray[Any], multiplier: int, epsilon: float, noise: Literal["absolute", "relative"], seed: int
) -> NDArray[Any]:
    """The points, then `multiplier - 1` noisy copies of them all.

    Each chunk of each copy has its own random stream, so a smaller multiplier gives a prefix of a larger one's rows,
    whatever the number of threads.
    """
    if multiplier == 1:
        return points
    count, dimensions = points.shape
    copies = np.empty((multiplier, count, dimensions), points.dtype)
    copies[0] = points
    step = max(1, _VALUES_PER_CHUNK // dimensions)
    perturb = _within_ball if noise == "absolute" else _scaled

    def fill(copy: int) -> None:
        for start in range(0, count, step):
            rng = np.random.default_rng([seed, copy, start])
            copies[copy, start : start + step] = perturb(points[start : start + step], epsilon, rng)

    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(fill, range(1, multiplier)))
    return copies.reshape(-1, dimensions)


def _within_ball(points: NDArray[Any], epsilon: float, rng: np.random.Generator) -> Any:
    """Add a vector drawn uniformly from the ball of radius epsilon, as the paper's text has it."""
    count, dimensions = points.shape
    directions = rng.standard_normal(points.shape, dtype=np.float32)
    lengths = np.sqrt(np.square(directions).sum(axis=1, dtype=np.float64))
    radii = epsilon * rng.random(count) ** (1 / dimensions)
    return points + directions * (radii / np.where(lengths > 0, lengths, 1))[:, None]


def _scaled(points: NDArray[Any], epsilon: float, rng: np.random.Generator) -> Any:
    """Multiply each coordinate by a factor near 1, as the authors' code does."""
    spread = epsilon / math.sqrt(points.shape[1])
    return points * rng.uniform(1 - spread, 1 + spread, points.shape)

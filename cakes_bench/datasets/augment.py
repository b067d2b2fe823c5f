"""The paper's synthetic augmentation: noisy copies of every point, which add cardinality but no structure."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cakes_core.advanced import available_threads

Noise = Literal["absolute", "relative", "manifold"]

_VALUES_PER_CHUNK = 1 << 18


class Augmented:
    """A lazy array of the points followed by `multiplier - 1` noisy copies of them. Rows are generated on demand.

    Each chunk of each copy has its own random stream. So a smaller multiplier gives a prefix of a larger one's rows,
    whatever the number of threads, and in whatever order the rows are taken.
    """

    def __init__(
        self, points: NDArray[Any], multiplier: int, epsilon: float, noise: Noise, seed: int, neighbors: Any = None
    ) -> None:
        """The `manifold` noise needs `neighbors`: a row of ids for each point."""
        self._points, self._epsilon, self._noise, self._seed, self._neighbors = points, epsilon, noise, seed, neighbors
        self._step = max(1, _VALUES_PER_CHUNK // points.shape[1])
        self.shape, self.dtype = (multiplier * len(points), points.shape[1]), points.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | NDArray[np.integer[Any]]) -> NDArray[Any]:
        """A new array of a slice of the rows, or of those with these numbers."""
        if isinstance(rows, slice) and (span := range(len(self))[rows]).step == 1:
            return self._between(span.start, max(span.start, span.stop))
        numbers = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else np.asarray(rows)
        if len(numbers) and not 0 <= numbers.min() <= numbers.max() < len(self):
            raise IndexError(f"there are {len(self):,} rows")
        taken, firsts = np.empty((len(numbers), self.shape[1]), self.dtype), self._first_of_chunk(numbers)
        for first in np.unique(firsts).tolist():
            taken[firsts == first] = self._chunk(first)[numbers[firsts == first] - first]
        return taken

    def _between(self, start: int, stop: int) -> NDArray[Any]:
        taken, count = np.empty((stop - start, self.shape[1]), self.dtype), len(self._points)

        def fill(first: int) -> None:
            rows = self._chunk(first)[max(start - first, 0) : stop - first]
            taken[max(first - start, 0) :][: len(rows)] = rows

        tops, lowest = range(start - start % count, stop, count), self._first_of_chunk(start)
        firsts = [first for top in tops for first in range(max(top, lowest), min(top + count, stop), self._step)]
        with ThreadPoolExecutor(available_threads()) as pool:
            list(pool.map(fill, firsts))
        return taken

    def _first_of_chunk(self, row: Any) -> Any:
        return row - row % len(self._points) % self._step

    def _chunk(self, first: int) -> Any:
        copy, start = divmod(first, len(self._points))
        points = self._points[start : start + self._step]
        if copy == 0:
            return points
        rng = np.random.default_rng([self._seed, copy, start])
        if self._noise == "manifold":
            return _along_manifold(
                points, self._points[self._neighbors[start : start + self._step]], self._epsilon, rng
            )
        return (_within_ball if self._noise == "absolute" else _scaled)(points, self._epsilon, rng)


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


def _along_manifold(points: NDArray[Any], neighborhoods: NDArray[Any], epsilon: float, rng: np.random.Generator) -> Any:
    """Move along each principal direction of the neighbourhood, by epsilon times its standard deviation there.

    A sum of the centred neighbours with normal weights has just their covariance, so no directions need be found.
    """
    weights = rng.standard_normal(neighborhoods.shape[:2]) * epsilon / math.sqrt(neighborhoods.shape[1])
    weights -= weights.mean(axis=1, keepdims=True)
    return points + np.einsum("pn,pnd->pd", weights, neighborhoods)

"""Data sets that are made from a seed."""

import numpy as np
from numpy.typing import NDArray

_MANIFOLD_DIMENSIONS = 3


def uniform(count: int, dimensions: int, rng: np.random.Generator) -> NDArray[np.float32]:
    """The paper's Random set: uniform in the unit cube, with no structure for a tree to find."""
    return rng.random((count, dimensions), dtype=np.float32)


def manifold(count: int, dimensions: int, rng: np.random.Generator) -> NDArray[np.float32]:
    """A smooth three-dimensional sheet, curled through many dimensions: each coordinate is a plane wave over it."""
    frequencies = rng.normal(scale=3.0, size=(_MANIFOLD_DIMENSIONS, dimensions))
    phases = rng.uniform(0, 2 * np.pi, dimensions)
    positions = rng.random((count, _MANIFOLD_DIMENSIONS))
    # Not a matrix product, whose last bits would vary with the BLAS and so give each machine its own data.
    angles = sum((positions[:, [axis]] * frequencies[axis] for axis in range(_MANIFOLD_DIMENSIONS)), start=phases)
    return np.asarray(np.sin(angles), dtype=np.float32)

"""Images of vectors, the squared distances between them, and how large one can be for a point that may be a hit.

An image is a vector centred, scaled, clamped so that no square overflows, and rounded to float32. Clamping never
stretches a distance. Rounding moves an image by a share of its norm, and such a point's image has about the query's
norm, so the query alone decides the error.

With r the pruning radius and s the slack, both scaled, e the estimate's relative error and q the query's image, a box
or an image is dropped only if its computed square exceeds

    ((r + 2 s + 2**-22 |q| + 2**-56) (1 + 2 e) (1 + (d + 8) 2**-23)) ** 2

The last factor covers the float32 sum, and 2**-56 covers underflow.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import inlined, method
from cakes_core.simd import LANES, Vector, load, maximum, multiply_add, splat
from cakes_core.spaces.vectors import Rows

Floats = NDArray[np.float32]

_ROUNDING = 2.0**-23  # Twice float32's unit of roundoff.
_UNDERFLOW_ERROR = 2.0**-56  # Its square is still far above what float32 loses to underflow.
_LARGEST_COORDINATE = 2.0**56
# Above the square between any two images, and below the infinity of a lane that holds nothing.
NO_LIMIT = 2.0**127


@stored("box-sketch-frame", 1)
class BoxFrame(NamedTuple):
    center: NDArray[np.float64]
    scale: float  # A power of two.


class Margin(NamedTuple):
    """What rounding can add to a distance from one query, in the frame's units."""

    stretch: float
    slack: float

    @method
    def widened(self, length: float) -> float:
        return (length + self.slack) * self.stretch

    @method
    def square_limit(self, length: float) -> np.float32:
        """The largest square that can be computed to the image of a point this far away, or to a box around it."""
        widened = self.widened(length)
        return np.float32(min(widened * widened, NO_LIMIT))


def images_of(frame: BoxFrame, vectors: Rows) -> Floats:
    """Return the vectors' images. Both arrays have a row for each axis."""
    images = np.empty(vectors.shape, np.float32)
    with np.errstate(over="ignore", under="ignore"):
        for axis, center in enumerate(frame.center):
            scaled = np.subtract(vectors[axis], center, dtype=np.float64)
            scaled *= frame.scale
            images[axis] = scaled.clip(-_LARGEST_COORDINATE, _LARGEST_COORDINATE, out=scaled)
    return images


@inlined
def place_query(frame: BoxFrame, vector: Rows, relative_error: float, slack: float, image: Floats) -> Margin:
    """Fill in a query's image. The errors are the space's, of a distance between vectors."""
    square = 0.0
    for axis in range(len(image)):
        scaled = (vector[axis] - frame.center[axis]) * frame.scale
        clamped = min(max(scaled, -_LARGEST_COORDINATE), _LARGEST_COORDINATE)
        image[axis] = clamped
        # A vector that overflowed the points' precision says nothing of where the query is.
        square += clamped * clamped if abs(vector[axis]) < math.inf else math.inf
    stretch = (1 + 2 * relative_error) * (1 + (len(image) + 8) * _ROUNDING)
    return Margin(stretch, 2 * slack * frame.scale + 2 * _ROUNDING * math.sqrt(square) + _UNDERFLOW_ERROR)


@inlined
def squares_to_images(leaf: Floats, image: Floats) -> Vector:
    """Return the squared distances to a leaf's images. A leaf is a vector of coordinates for each axis."""
    squares = splat(0, np.float32)
    for axis in range(len(image)):
        gaps = load(leaf, axis * LANES) - splat(image[axis], np.float32)
        squares = multiply_add(gaps, gaps, squares)
    return squares


@inlined
def squares_to_children(node: Floats, image: Floats) -> Vector:
    """Return the squared distances to the boxes of a node's children.

    A node is a vector of lower edges and one of upper edges for each axis.
    """
    squares = zeros = splat(0, np.float32)
    for axis in range(len(image)):
        lows, highs = load(node, 2 * axis * LANES), load(node, (2 * axis + 1) * LANES)
        coordinate = splat(image[axis], np.float32)
        gaps = maximum(maximum(lows - coordinate, coordinate - highs), zeros)
        squares = multiply_add(gaps, gaps, squares)
    return squares

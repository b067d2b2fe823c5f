"""The coordinates that a sketch works in: centred, scaled to suit float32, and turned to the principal axes."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import called, inlined
from cakes_core.simd import LANES, aligned_empty, load, multiply_add, splat, store
from cakes_core.spaces.sums import dot
from cakes_core.spaces.vectors import Rows

Floats = NDArray[np.float32]

ROUNDING = 2.0**-23  # Twice float32's unit of roundoff.
UNDERFLOW_ERROR = 1e-15  # Its square is still far above what float32 loses to underflow.
FARTHEST = 2.0**40  # Coordinates are clamped to it, which never stretches a distance.
_MOST_OF_THE_AXES = 0.7
_PANEL = 4 * LANES
_TERMS_PER_PARTIAL_SUM = 64


@stored("vector-sketch-rotation", 2)
class Rotation(NamedTuple):
    """A matrix with orthonormal columns, cut into panels that fit the processor's registers."""

    panels: Floats  # (panels, inputs, _PANEL)
    outputs: int
    error: float  # Of its result, relative to its input's norm.


@stored("vector-sketch-frame", 2, code_length="short_length")
class Frame(NamedTuple):
    center: NDArray[np.float64]
    scale: float
    axes: Rotation
    # Spreads the variance of each stage of the quantized code evenly over its coordinates, which must share one step.
    # Empty when the code is of the original coordinates.
    mixer: Rotation
    typical_rest: float  # Centres the quantized code's last coordinate.
    code_length: int


class Image(NamedTuple):
    """Room for one vector in each of the frame's coordinates."""

    centered: Floats
    principal: Floats
    shortened: Floats
    mixed: Floats


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def axes_for(dimensions: int, length: int) -> int:
    """Return how many principal axes a code of this length needs.

    A long code gets them all, since a small rest is known far better from its coordinates than by subtracting squares.
    """
    return dimensions if length >= _MOST_OF_THE_AXES * dimensions else length


def most_frame_bytes(dimensions: int, mixed_length: int) -> int:
    axes = round_up(axes_for(dimensions, max(mixed_length, LANES)), _PANEL)
    return 4 * (dimensions * (axes + 4) + mixed_length * round_up(mixed_length, _PANEL))


def make_rotation(columns: NDArray[np.float64]) -> Rotation:
    inputs, outputs = columns.shape
    padded = np.pad(columns, ((0, 0), (0, round_up(outputs, _PANEL) - outputs)))
    panels = aligned_empty((padded.shape[1] // _PANEL, inputs, _PANEL), np.float32)
    panels[...] = padded.reshape(inputs, len(panels), _PANEL).transpose(1, 0, 2)
    # Each output is off by at most its roundings times the input's norm: those of its sum, and of both operands.
    roundings = min(inputs, _TERMS_PER_PARTIAL_SUM) + inputs / _TERMS_PER_PARTIAL_SUM + 4
    return Rotation(panels, outputs, roundings * ROUNDING * math.sqrt(outputs))


def new_image(frame: Frame) -> Image:
    principal, mixed = (len(rotation.panels) * _PANEL for rotation in (frame.axes, frame.mixer))
    sizes = (len(frame.center), principal, max(principal, len(frame.center)), mixed)
    return Image(*(aligned_empty((size,), np.float32) for size in sizes))


@inlined
def project(frame: Frame, vector: Rows, image: Image) -> float:
    """Fill in a vector's centred and principal coordinates, and return its norm there."""
    for axis in range(len(vector)):
        offset = (vector[axis] - frame.center[axis]) * frame.scale
        # An infinity is a query that overflowed the points' precision, and says nothing of where it is.
        is_far = abs(offset) > FARTHEST and abs(vector[axis]) < math.inf
        image.centered[axis] = math.copysign(FARTHEST, offset) if is_far else offset
    _rotate(frame.axes.panels, image.centered, image.principal)
    return math.sqrt(dot(image.centered, image.centered))


@inlined
def centered_error(norm: float) -> float:
    return ROUNDING * norm + UNDERFLOW_ERROR


@inlined
def shorten(frame: Frame, image: Image, norm: float, length: int) -> float:
    """Fill ``image.shortened[:length]``, and return its error.

    It is the first principal coordinates, then the norm of all the rest, if there is any rest.
    """
    for axis in range(length):
        image.shortened[axis] = image.principal[axis]
    error = frame.axes.error * norm + UNDERFLOW_ERROR
    if length == len(image.centered):
        return error
    if frame.axes.outputs == len(image.centered):
        others = image.principal[length - 1 : frame.axes.outputs]
        image.shortened[length - 1] = math.sqrt(dot(others, others))
        return error + ROUNDING * norm
    kept = image.principal[: length - 1]
    rest = math.sqrt(max(norm * norm - dot(kept, kept), 0.0))
    image.shortened[length - 1] = rest
    # Subtracting squares cancels digits: the smaller the rest, the less sure it is.
    squared_rest_error = 3 * error * (norm + error)
    rest_error = squared_rest_error / max(rest, math.sqrt(squared_rest_error))
    return error + rest_error + ROUNDING * rest


@inlined
def code_coordinates(frame: Frame, image: Image, norm: float) -> tuple[Floats, float]:
    """What the quantized code stands for, and its error."""
    if not frame.mixer.outputs:
        return image.centered, centered_error(norm)
    error = shorten(frame, image, norm, frame.code_length)
    image.shortened[frame.code_length - 1] -= frame.typical_rest
    _rotate(frame.mixer.panels, image.shortened, image.mixed)
    return image.mixed[: frame.code_length], error + frame.mixer.error * (norm + error + frame.typical_rest)


@called
def _rotate(panels: Floats, inputs: Floats, outputs: Floats) -> None:
    for number in range(len(panels)):
        panel, output = panels[number], outputs[number * _PANEL :]
        for lane in range(0, _PANEL, LANES):
            store(output, lane, splat(0, np.float32))
        # Short partial sums keep the worst-case rounding error low.
        for first in range(0, len(panel), _TERMS_PER_PARTIAL_SUM):
            a = b = c = d = splat(0, np.float32)
            for axis in range(first, min(first + _TERMS_PER_PARTIAL_SUM, len(panel))):
                weights, value = panel[axis], splat(inputs[axis], np.float32)
                a = multiply_add(load(weights, 0), value, a)
                b = multiply_add(load(weights, LANES), value, b)
                c = multiply_add(load(weights, 2 * LANES), value, c)
                d = multiply_add(load(weights, 3 * LANES), value, d)
            _accumulate(output, (a, b, c, d))


@inlined
def _accumulate(output: Floats, partial_sums: Any) -> None:
    for part in range(len(partial_sums)):
        store(output, part * LANES, load(output, part * LANES) + partial_sums[part])

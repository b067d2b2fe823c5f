"""Vectors in half precision, and what their scores say of the true distances. docs/exactness.md derives the bounds."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cakes_core.gpu.products import code_width

_LARGEST_CODE, _LEAST_NORMAL_CODE = 2.0**14, 2.0**-14
_LEAST_PEAK = 2.0**-990  # Keeps a step a normal number.
_LARGEST_RATIO = 2.0**60  # Keeps a score within float32.
_FLOAT32_ERROR = 2.0**-22  # Twice what truncating to float32 loses.
UNDERFLOW = 1e-300  # More than a float64 sum of products can lose to it.


def float64_error(dimensions: int) -> float:
    """Several times the relative error of any float64 sum over a vector."""
    return (dimensions + 64) * 2.0**-50


class Vectors(NamedTuple):
    values: Tensor  # float64, a row each
    # Whether each also lies 1 along an axis of its own, as a zero vector does under cosine. None if no vector can.
    lifts: Tensor | None = None

    def peaks(self) -> Tensor:
        """The size of each one's largest coordinate."""
        peaks: Tensor = torch.linalg.vector_norm(self.values, torch.inf, dim=1)
        return peaks if self.lifts is None else peaks.maximum(self.lifts)

    def less(self, center: Tensor) -> "Vectors":
        return Vectors(self.values - center, self.lifts)


class Codes(NamedTuple):
    """A vector is about its code times its step. The lengths are by vector, and in steps."""

    values: Tensor  # float16
    steps: Tensor
    norms: Tensor  # of the code
    errors: Tensor  # the code's distance from the vector
    true_norms: Tensor


class Extent(NamedTuple):
    """A bucket's centre and step, and the largest norm and error of any of its points, in steps."""

    center: Tensor
    step: Tensor
    norm: Tensor
    error: Tensor


def step_for(peaks: Tensor) -> Tensor:
    """Return the step for vectors with these peaks. It is a power of two, so small whole numbers have exact codes."""
    return peaks.clamp(min=_LEAST_PEAK).log2().ceil().exp2() / _LARGEST_CODE


def encode(vectors: Vectors, steps: Tensor, multiple: int = 1) -> Codes:
    """Round vectors to half-precision codes, and pad those with zeros to a `multiple` of rows."""
    scaled = vectors.values / steps[..., None]
    values = scaled.half()
    values.masked_fill_(values.abs() < _LEAST_NORMAL_CODE, 0)  # How a tensor core aligns subnormals is not specified.
    rounded = values.double()
    norms, true_norms, errors = (part.norm(dim=1) for part in (rounded, scaled, scaled - rounded))
    if vectors.lifts is not None:
        norms, true_norms = (lengths.hypot(vectors.lifts / steps) for lengths in (norms, true_norms))
    count, dimensions = scaled.shape
    padded = pad(values, (0, code_width(dimensions) - dimensions, 0, -count % multiple))
    return Codes(padded, steps, norms, errors.add_(true_norms + 1, alpha=float64_error(dimensions)), true_norms)


def _product_error(dimensions: int) -> float:
    """Return the bound on a score's error, as a share of the product of the two codes' norms."""
    return (dimensions + 16) * _FLOAT32_ERROR


class EuclideanBounds:
    """Converts between a bucket's scores and Euclidean distances, for queries that are centred as its points are.

    There are two bounds, and each query takes the tighter. The first is close if the distance is short beside the
    norms, and the second if the query is far from the bucket.
    """

    @staticmethod
    def vectors_to_encode(queries: Vectors, extent: Extent) -> Vectors:
        return queries.less(extent.center)

    @staticmethod
    def biases(points: Codes) -> Tensor:
        return points.norms.square() / 2

    @staticmethod
    def ratios(queries: Codes, extent: Extent) -> Tensor:
        return (queries.steps / extent.step).clamp(max=_LARGEST_RATIO)

    def __init__(self, _vectors: Vectors, queries: Codes, extent: Extent) -> None:
        dimensions = len(extent.center)
        # In this unit nothing overflows, and what underflows is lost beside the rest.
        self._unit = queries.steps.maximum(extent.step)
        own, theirs = queries.steps / self._unit, extent.step / self._unit
        norm, error, true_norm = own * queries.norms, own * queries.errors, own * queries.true_norms
        their_norm, their_error = theirs * extent.norm, theirs * extent.error
        self._score_unit, self._errors = theirs.square(), error + their_error
        self._square, self._true_square = norm.square(), true_norm.square()
        self._rounding = their_norm * (_product_error(dimensions) * norm + _FLOAT32_ERROR * their_norm)
        self._rounding += float64_error(dimensions) * (norm + their_norm + self._errors).square()
        self._width = self._rounding + error * their_norm + their_error * (true_norm + their_norm + their_error)

    def farthest(self, scores: Tensor) -> Tensor:
        """How far away a point with this score can be."""
        scores = scores * self._score_unit
        near = (2 * (scores + self._rounding) + self._square).clamp(min=0).sqrt() + self._errors
        far = (2 * (scores + self._width) + self._true_square).clamp(min=0).sqrt()
        return near.minimum(far) * self._unit

    def highest_score(self, distances: Tensor) -> Tensor:
        """The highest score that a point at this distance can have."""
        distances = distances / self._unit
        near = ((distances + self._errors).square() - self._square) / 2 + self._rounding
        far = (distances.square() - self._true_square) / 2 + self._width
        return near.minimum(far) / self._score_unit


class ProductBounds:
    """Like `EuclideanBounds`, for the distance ``-(q . x)``.

    Only the points are centred, which shifts all of a query's distances by the same amount.
    """

    @staticmethod
    def vectors_to_encode(queries: Vectors, _extent: Extent) -> Vectors:
        return queries

    @staticmethod
    def biases(points: Codes) -> Tensor:
        return torch.zeros_like(points.norms)

    @staticmethod
    def ratios(queries: Codes, _extent: Extent) -> Tensor:
        return torch.ones_like(queries.steps)

    def __init__(self, vectors: Vectors, queries: Codes, extent: Extent) -> None:
        dimensions, terms = len(extent.center), vectors.values * extent.center
        self._unit, self._offsets = queries.steps * extent.step, -terms.sum(1)
        self._width = extent.norm * (_product_error(dimensions) * queries.norms + queries.errors)
        self._width += extent.error * queries.true_norms
        self._slack = float64_error(dimensions) * terms.abs_().sum(1) + UNDERFLOW

    def farthest(self, scores: Tensor) -> Tensor:
        return (scores + self._width) * self._unit + self._offsets + self._slack

    def highest_score(self, distances: Tensor) -> Tensor:
        return (distances - self._offsets + self._slack) / self._unit + self._width

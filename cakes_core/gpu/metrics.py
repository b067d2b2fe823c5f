"""Each distance as the GPU sees it: the vectors that its codes stand for, and how its float64 value can be off."""

from torch import Tensor

from cakes_core.gpu import distances
from cakes_core.gpu.codes import UNDERFLOW, EuclideanBounds, ProductBounds, Vectors, float64_error

_SUBNORMAL_ERROR = 1e-320


class Euclidean:
    """Euclidean distance, and the base of the other metrics.

    A *length* is the true value that the `bounds` apply to. A *distance* is what is reported, as float64 computes it.
    """

    bounds: type[EuclideanBounds | ProductBounds] = EuclideanBounds

    def __init__(self, name: str, dimensions: int) -> None:
        self.name, self._error = name, float64_error(dimensions)

    def measured(self, rows: Tensor) -> Tensor:
        """Points or queries, as `distances.measure` takes them."""
        return rows

    def vectors(self, rows: Tensor) -> Vectors:
        return Vectors(rows.double())

    def greatest_distance(self, lengths: Tensor) -> Tensor:
        return lengths * (1 + self._error) + _SUBNORMAL_ERROR

    def greatest_length(self, distances: Tensor) -> Tensor:
        return distances * (1 + self._error) + _SUBNORMAL_ERROR


class SquaredEuclidean(Euclidean):
    def greatest_distance(self, lengths: Tensor) -> Tensor:
        return lengths.square() * (1 + self._error) + UNDERFLOW

    def greatest_length(self, distances: Tensor) -> Tensor:
        return (distances + UNDERFLOW).sqrt() * (1 + self._error)


class Cosine(Euclidean):
    """Cosine distance. A length is the chord between unit vectors."""

    def vectors(self, rows: Tensor) -> Vectors:
        norms = (values := rows.double()).norm(dim=1)
        lifts = (norms == 0).double()
        return Vectors(values / (norms + lifts)[:, None], lifts)

    def greatest_distance(self, lengths: Tensor) -> Tensor:
        return lengths.square() / 2 + 4 * self._error

    def greatest_length(self, distances: Tensor) -> Tensor:
        return (2 * (distances + 4 * self._error)).sqrt()


class Correlation(Cosine):
    def measured(self, rows: Tensor) -> Tensor:
        return distances.centered(rows)


class InnerProduct(Euclidean):
    """Inner product. A length is the distance itself."""

    bounds = ProductBounds

    def greatest_distance(self, lengths: Tensor) -> Tensor:
        return lengths

    def greatest_length(self, distances: Tensor) -> Tensor:
        return distances


Metric = Euclidean
METRICS: dict[str, type[Metric]] = {
    "euclidean": Euclidean,
    "sqeuclidean": SquaredEuclidean,
    "cosine": Cosine,
    "correlation": Correlation,
    "inner-product": InnerProduct,
}

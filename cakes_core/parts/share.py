"""What a part gives to an index, or to one filtered search: its points, less any that are masked."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.choice.prospects import masked_allowance
from cakes_core.parts.forms import points_at
from cakes_core.parts.mask import Mask
from cakes_core.parts.part import Part
from cakes_core.search.relay import Leg

# A scan of less than this share of a part goes by a list. Otherwise it skips the masked points as it meets them.
_MOST_LISTED_SHARE = 3 / 4
# A query of the sketch reads about this share of a large part (measured on 128 bytes a point, and on 3,000), or this
# many points for each neighbour, if that is more. The tree reads so many that reading on is quicker for a lone query.
_SHARE_READ, _READS_PER_NEIGHBOR = 1 / 20_000, 2


class Share(NamedTuple):
    part: Part
    mask: Mask | None  # None: all of its points.

    @property
    def size(self) -> int:
        return self.part.size if self.mask is None else self.mask.count

    def ids(self) -> NDArray[np.int64]:
        return self.part.ids_of(np.arange(self.part.size) if self.mask is None else self.mask.own_ids)

    def names(self) -> tuple[str, ...]:
        if self.part.names is None:
            return ("",) * self.size
        return tuple(self.part.names if self.mask is None else itertools.compress(self.part.names, self.mask.allowed))

    def points(self) -> Any:
        """In the order of their ids."""
        self.part.check()
        catalogue = self.part.catalogue
        return points_at(
            catalogue.space, catalogue.positions_of(slice(None) if self.mask is None else self.mask.own_ids)
        )

    def own_ids_among(self, ids: NDArray[np.int64]) -> NDArray[np.int64]:
        """Of those of these ascending ids that are here."""
        points = self.part.catalogue.points
        start, stop = ids.searchsorted((points.first_id, self.part.last_id + 1))
        own_ids = offsets = ids[start:stop] - points.first_id
        if len(points.offsets):
            places = points.offsets.searchsorted(offsets)
            own_ids = places[points.offsets[places] == offsets]
        return own_ids if self.mask is None else own_ids[self.mask.allowed[own_ids]]

    def among(self, chosen: NDArray[Any]) -> "Share":
        """`chosen` is a mask by id, or ascending ids."""
        points, size = self.part.catalogue.points, self.part.size
        if chosen.dtype == np.bool_:
            onwards = chosen[points.first_id :]
            allowed = onwards.take(points.offsets) if len(points.offsets) else onwards[:size]
            mask = Mask(size, allowed if self.mask is None else allowed & self.mask.allowed)
        else:
            mask = Mask(size, self.own_ids_among(chosen))
        return Share(self.part, None if mask.count == size else mask)

    def leg(self, queries: Any, algorithm: str, k: int, threads: int, for_radius: bool) -> Leg:
        part, mask = self
        fraction = 1.0 if mask is None else mask.count / part.size
        name = part.choose(k, len(queries), threads, fraction) if algorithm == "auto" else algorithm
        leg = self._leg(queries, name, algorithm == "auto", for_radius)
        if not part.is_settled:
            return leg
        if part.unread:
            reads = len(queries) * max(_SHARE_READ * part.size, _READS_PER_NEIGHBOR * k)
            part.unread.expect(reads if name == "sketch" else len(leg.listed) or part.size)
        return leg._replace(large_size=part.size)

    def _leg(self, queries: Any, name: str, is_auto: bool, for_radius: bool) -> Leg:
        part, mask = self
        if mask is None:
            return Leg(part.searcher(name, for_radius), queries)
        if name == "linear" and 0 < mask.count < _MOST_LISTED_SHARE * part.size:
            return _listed_scan(part, mask, queries)
        leg = Leg(part.searcher(name, for_radius), queries, mask.allowed)
        if not is_auto or name == "linear" or for_radius:  # No mask widens a radius.
            return leg
        allowance = masked_allowance(part.scan_seconds, mask.count / part.size)
        return leg._replace(allowance=allowance, fallback=functools.partial(_listed_scan, part, mask))


def _listed_scan(part: Part, mask: Mask, queries: Any) -> Leg:
    catalogue = part.catalogue  # Taken once, since building the tree moves the points.
    return Leg(catalogue.scan, queries, listed=catalogue.positions_of(mask.own_ids))

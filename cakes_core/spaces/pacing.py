"""Letting Ctrl-C into a kernel that measures costly distances: one query, or one split, can take minutes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import stop_if_cancelled
from cakes_core.jit import method
from cakes_core.simd.interpreter import call_python

_SECONDS_BETWEEN_PAUSES = 0.2


class Pacer(NamedTuple):
    address: int
    seconds: NDArray[np.float64]  # One number: the work since the last pause.

    @method
    def spend(self, seconds: float) -> None:
        """Count a rough cost, and now and then let Python run, which may raise."""
        self.seconds[0] += seconds
        if self.seconds[0] > _SECONDS_BETWEEN_PAUSES:
            self.seconds[0] = 0.0
            call_python(self.address, 0, 0)


def new_pacer() -> Pacer:
    return Pacer(id(_pause), np.zeros(1))


def _pause(*_: int) -> float:
    """Let Python run. On the main thread, that alone handles a pending signal."""
    stop_if_cancelled()
    return 0.0

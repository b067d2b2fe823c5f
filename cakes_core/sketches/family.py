"""What an index needs to know of a kind of sketch before it has built one."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Family(NamedTuple):
    suits: Callable[[Any], bool]  # Whether it can sketch this space.
    build: Callable[..., Any]  # From a space and a number of threads.
    seconds_to_build: Callable[[Any], float]  # Roughly, on one thread. Infinite where the sketch cannot beat a scan.
    kernel: Any
    seconds_to_compile: float
    takes_repeats: bool = False  # Whether `build` takes `repeats`: a function that gives the equal points' positions.
    # A quicker `build`, which is also given another space's sketch, and takes over the choices that were made for it.
    imitate: Callable[[Any, int, Any], Any] | None = None
    seconds_to_imitate: Callable[[Any], float] | None = None

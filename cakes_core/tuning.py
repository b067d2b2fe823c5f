"""The results of `Index.tune`. Their pickles name this module, so the classes must stay here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Trial:
    """The timing of one search during tuning.

    Attributes:
        algorithm: The search's name.
        mode: ``"single"`` for one query a call, or ``"batch"``.
        qps: Queries a second.
        queries: How many queries were timed.
        dropped: Whether it was stopped early, for being over twice as slow as the best so far. Then `qps` is an upper
            bound.
    """

    algorithm: str
    mode: str
    qps: float
    queries: int
    dropped: bool


@dataclass(frozen=True)
class Tuning:
    """The searches that ``"auto"`` uses for a segment, and the timings that chose them.

    Attributes:
        k: The k that was timed. The tuning serves any k within a factor of four of it.
        single: The search for one query a call.
        batch: The search for a batch. If it is a scan by matrix product, a batch too small for that gets `single`.
        trials: The timings.
    """

    k: int
    single: str
    batch: str
    trials: tuple[Trial, ...]

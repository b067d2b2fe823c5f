"""QPS on the AVX2 path against every exact peer, at k = 10 on one thread.

Only CAKES is held to AVX2: the peers use all that the processor has. The ratio is to the fastest peer.
"""

from collections.abc import Iterator

from benchmarks.bench import MODES, Bench, Timing
from benchmarks.cases import Settings
from benchmarks.processes import in_child
from benchmarks.report import Row
from benchmarks.suites.k100 import against_exact_peers
from cakes_bench.blas import processor_flags
from cakes_bench.terminal import say

_HASWELL = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+avx,+fma,+f16c,+bmi,+bmi2,+lzcnt,+movbe,+popcnt,+sse4.2,+sse4.1,+ssse3,+sse3,+sse2",
    "OPENBLAS_CORETYPE": "Haswell",
}


def run(bench: Bench) -> Iterator[Row]:
    if "avx2" not in processor_flags():
        say("Leaving out the AVX2 path: this processor is not known to have it")
        return
    for case in bench.cases():
        for timing in in_child(_time_ours, bench.settings, case.name, environment=_HASWELL):
            ours = timing._replace(params=timing.params | {"processor": "haswell"})
            bench.timings.append(ours)
            yield against_exact_peers(bench, case, ours)


def _time_ours(settings: Settings, name: str) -> list[Timing]:
    bench = Bench(settings)
    return [bench.time(case, "cakes", mode) for case in bench.cases([name]) for mode in MODES]

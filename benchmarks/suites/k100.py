"""QPS against every exact peer at k = 100, on one thread.

The ratio is to the fastest peer.
"""

from collections.abc import Iterator

from benchmarks.bench import EXACT_PEERS, MODES, Bench, Timing
from benchmarks.cases import Case
from benchmarks.report import Row, at_least, label, recall


def run(bench: Bench) -> Iterator[Row]:
    for case in bench.cases():
        for mode in MODES:
            yield against_exact_peers(bench, case, bench.time(case, "cakes", mode, k=100))


def against_exact_peers(bench: Bench, case: Case, ours: Timing) -> Row:
    peers = {peer: bench.time(case, peer, ours.mode, ours.k).qps for peer in EXACT_PEERS}
    row = {"Data": case.name, "Mode": ours.mode, "Ours": label(ours), "QPS": ours.qps, "Recall": recall(ours)}
    return row | peers | at_least(ours.qps / max(peers.values()), 1)

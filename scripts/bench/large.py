"""An index that is built within a limit on memory, and searched from its file. Its cold figures need Linux."""

import multiprocessing
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

from cakes_bench.algorithms.cakes_disk import drop_from_cache
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.results.schema import Row
from cakes_bench.runner.scratch import scratch_folder
from cakes_core import Index, Neighbors
from cakes_core.common.memory import private_memory
from scripts.bench.jobs import load_vectors

Bytes = NDArray[np.uint8]

_SIZES, _QUICK_SIZES = (10**7, 10**8), (1000, 3000)
_K, _MEMORY = 10, "4GB"
_BATCH, _SINGLES, _SCANNED = 1000, 50, 100  # numbers of queries
_GROUPS, _ROWS_PER_BLOCK = 256, 1 << 15
_WARM_UP_POINTS = 100_000


def large(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """Descriptors spliced from photo-sift's, built under --memory 4GB and searched on every core."""
    # The sign goes only for --quick, whose generated data is not bytes.
    descriptors, queries = (np.abs(rows).astype(np.uint8) for rows in load_vectors("photo-sift", folder, quick))
    sizes = _QUICK_SIZES if quick else _SIZES
    with scratch_folder(folder) as scratch:
        measure = partial(_measure, scratch, descriptors, queries[:_BATCH].astype(np.float32))
        if not quick:
            measure(_WARM_UP_POINTS)  # only to compile
        columns = {f"{size:,} points": measure(size) for size in sizes}
    for name in next(iter(columns.values())):
        yield {"Measure": name, **{heading: figures[name] for heading, figures in columns.items()}}


def _measure(folder: Path, descriptors: Bytes, queries: NDArray[Any], size: int) -> dict[str, float]:
    data, index = folder / "points.u8bin", folder / "points.cakes"
    with data.open("wb") as file:
        np.array([size, descriptors.shape[1]], "<u4").tofile(file)
        file.writelines(block.data for block in _spliced(descriptors, size))
    truth = _streamed_scan(data, queries[:_SCANNED])
    drop_from_cache(data)
    seconds, peak = _run("index", data, "--out", index, "--memory", _MEMORY)
    data.unlink()
    figures = {"File, GB": index.stat().st_size / 1e9, "Building, s": seconds, "Its peak memory, GB": peak / 1e9}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        searching, answers = pool.submit(_search, index, queries).result()
    index.unlink()
    for ours, true in (pair for answer in answers for pair in zip(answer, truth, strict=True)):
        np.testing.assert_array_equal(ours[: len(true)], true[: len(ours)], "the index differs from a scan")
    return figures | searching


def _spliced(descriptors: Bytes, count: int) -> Iterator[Bytes]:
    """Each is the first half of one descriptor and the second half of another, both drawn from one random *group*.

    A group is the descriptors that are nearest to the same one of 256, so the halves suit each other roughly.
    """
    rng, half = np.random.default_rng(0), descriptors.shape[1] // 2
    centers = descriptors[rng.integers(len(descriptors), size=_GROUPS)].astype(np.float32)
    blocks = np.split(descriptors, range(_ROWS_PER_BLOCK, len(descriptors), _ROWS_PER_BLOCK))
    groups = np.concatenate([((centers**2).sum(axis=1) - 2 * (block @ centers.T)).argmin(axis=1) for block in blocks])
    members, sizes = groups.argsort(kind="stable"), np.bincount(groups)
    starts = sizes.cumsum() - sizes
    for first in range(0, count, _ROWS_PER_BLOCK):
        ones = rng.integers(len(descriptors), size=min(_ROWS_PER_BLOCK, count - first))
        others = members[starts[groups[ones]] + rng.integers(sizes[groups[ones]])]
        yield np.hstack([descriptors[ones, :half], descriptors[others, half:]])


def _streamed_scan(data: Path, queries: NDArray[np.float32]) -> Neighbors:
    """By NumPy alone. With up to 128 bytes a row, every sum is a whole number that float32 holds exactly."""
    best: list[list[tuple[float, int]]] = [[(np.inf, 0)] * _K for _ in queries]
    with data.open("rb") as file:
        count, length = np.fromfile(file, "<u4", 2).tolist()
        for first in range(0, count, _ROWS_PER_BLOCK):
            rows = np.fromfile(file, np.uint8, _ROWS_PER_BLOCK * length).reshape(-1, length).astype(np.float32)
            keys = (-2 * queries) @ rows.T
            keys += np.einsum("ij,ij->i", rows, rows)
            for number, own in enumerate(keys):
                if len(nearer := np.flatnonzero(own < best[number][-1][0])):
                    found = zip(own[nearer].tolist(), (first + nearer).tolist(), strict=True)
                    best[number] = sorted([*best[number], *found])[:_K]
    least_keys, ids = np.array(best).transpose(2, 0, 1)
    return Neighbors(np.sqrt(least_keys + (queries.astype(np.float64) ** 2).sum(axis=1)[:, None]), ids.astype(np.int64))


def _run(*words: object) -> tuple[float, int]:
    """A command's seconds, and its peak private memory, looked at every 10 ms."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen([sys.executable, "-m", "cakes_bench", *map(str, words)]) as command:
        while command.poll() is None:
            peak = max(peak, private_memory(command))
            time.sleep(0.01)
    if command.returncode:
        raise subprocess.CalledProcessError(command.returncode, command.args)
    return time.perf_counter() - start, peak


def _search(path: Path, queries: NDArray[Any]) -> tuple[dict[str, float], list[Neighbors]]:
    """In a process of its own. *Cold* is the first search after opening a file of which nothing was cached."""
    figures, answers, held = {}, [], [0]

    def timed(work: Callable[[], Any]) -> tuple[float, Any]:
        start, result = time.perf_counter(), work()
        held.append(private_memory())
        return time.perf_counter() - start, result

    def singly(index: Index) -> Neighbors:
        return Neighbors(*map(np.vstack, zip(*(index.knn(query, _K) for query in queries[:_SINGLES]), strict=True)))

    Index(queries.astype(np.uint8)).knn(queries[0], 1, "sketch")  # so that loading the kernels is left out
    for mode, search in (("singly", singly), ("in a batch", lambda index: index.knn(queries, _K))):
        drop_from_cache(path)
        figures["Opening cold, s"], index = timed(partial(Index.load, path, full_check=False))
        for warmth in ("cold", "warm"):
            seconds, found = timed(partial(search, index))
            figures[f"QPS {mode}, {warmth}"] = len(found.ids) / seconds
            answers.append(found)
        del index
    drop_from_cache(path)
    figures["Opening with the full check, s"] = timed(partial(Index.load, path, full_check=True))[0]
    return figures | {"Memory to search, MB": max(held) / 1e6}, answers

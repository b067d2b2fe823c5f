"""What more threads gain, in the jobs that a config cannot ask for."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.results.schema import Row
from cakes_core import Index
from cakes_core.advanced import available_threads
from scripts.bench.jobs import FASHION, first_components, load_vectors
from scripts.bench.paired import paired_seconds

_K, _MANY_THREADS = 10, 32


def cores(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """Every core against one. As many one-thread copies of the job, run at once, show what the machine allows."""
    count, rng = max(available_threads(), 2), np.random.default_rng(0)
    (images, sought), (places, asked) = (load_vectors(name, folder, quick, 10_000) for name in (FASHION, "cities"))
    uniform, spread = np.split(rng.random((600 if quick else 202_000, 128), np.float32), [-200 if quick else -2000])
    of_images, of_places, of_uniform = Index(images), Index(places), Index(uniform)
    for index in of_images, of_places:
        index.tune(_K)
    radius, components = float(np.median(of_images.knn(sought, 2).distances[:, 1])), first_components(images)

    def row(job: str, work: Callable[[int], Any], threads: int = count) -> Row:
        def copies() -> None:
            _at_once([functools.partial(work, 1)] * threads)

        one, many, all_copies = paired_seconds([lambda: work(1), lambda: work(threads), copies], quick)
        most = threads * one / all_copies
        return {"Job": job, "Threads": threads, "One thread, s": one, "Times as fast": one / many, "Copies": most}

    def clients(index: Index, queries: Any, threads: int) -> None:
        _at_once([functools.partial(_each, index, queries[client::threads]) for client in range(threads)])

    def scan(queries: Any, threads: int) -> None:
        of_uniform.knn(queries, _K, "linear", threads)

    yield row("A batch, Fashion-MNIST", lambda threads: of_images.knn(sought, _K, threads=threads))
    yield row("A batch's scan, uniform points", functools.partial(scan, spread))
    yield row("The graph, Fashion-MNIST", lambda threads: of_images.graph(15, threads=threads))
    yield row("The graph, its 50 components", lambda threads: Index(components, threads=threads).graph(15))
    yield row("Pairs, Fashion-MNIST", lambda threads: of_images.pairs(radius, threads=threads))
    yield row("Pairs, cities", lambda threads: of_places.pairs(10, threads=threads))
    for name, points in ("Fashion-MNIST", images), ("uniform points", uniform):
        yield row(f"Building the sketch, {name}", functools.partial(_build, points))
    yield row("Clients, Fashion-MNIST", functools.partial(clients, of_images, sought))
    yield row("Clients, cities", functools.partial(clients, of_places, np.tile(asked, (5, 1))), 2)
    jobs = [functools.partial(scan, spread[:1000], threads) for threads in (1, _MANY_THREADS)]
    one, many = paired_seconds(jobs, quick, "process_time")
    job = "That scan of 1,000 queries, in processor time"
    yield {"Job": job, "Threads": _MANY_THREADS, "One thread, s": one, "Times as fast": one / many}


def _build(points: Any, threads: int) -> None:
    Index(points, threads=threads).knn(points[0], 1, "sketch")


def _each(index: Index, queries: Any) -> None:
    for query in queries:
        index.knn(query, _K, threads=1)


def _at_once(jobs: list[Callable[[], Any]]) -> None:
    with ThreadPoolExecutor(len(jobs)) as pool:
        for running in [pool.submit(job) for job in jobs]:
            running.result()

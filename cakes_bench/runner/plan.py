"""From an experiment and its data's shape to the list of jobs."""

import hashlib
import json
import math
import os
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from cakes_bench.algorithms import ADAPTERS, how_to_install, is_cakes, load_adapter, usual_algorithms
from cakes_bench.algorithms.abilities import lacking
from cakes_bench.algorithms.base import Adapter, Grid, Problem, byte_type
from cakes_bench.common.devices import CPU
from cakes_bench.common.errors import InputError
from cakes_bench.common.instructions import instruction_limits
from cakes_bench.common.machine import package_version
from cakes_bench.common.naming import is_import_path, source_digest, unknown
from cakes_bench.config import AlgorithmSpec, Experiment
from cakes_bench.config.runbook import Runbook
from cakes_bench.datasets.dataset import Dataset
from cakes_bench.datasets.distances import can_be_negative, reference_measure
from cakes_bench.datasets.suiting import kind_under
from cakes_bench.datasets.workload import Size
from cakes_bench.formats import Shape
from cakes_bench.results.schema import FORMAT_VERSION
from cakes_bench.runner.job import DiskNeeds, Job

_LIBRARY = Path(__file__).parents[2] / "cakes_core"
_ADAPTERS = Path(__file__).parents[1] / "algorithms"
_PROCESS_BYTES = 300_000_000  # Python, the libraries and the ground truth's scratch space
_GPU_PROCESS_BYTES = 2_000_000_000  # with PyTorch and CUDA


def check_names(experiment: Experiment, source: str) -> None:
    """Check what a config says about adapters and the user's own code, which needs them imported."""
    for metric in filter(None, (experiment.metric, experiment.dataset.metric)):
        try:
            reference_measure(metric, experiment.folder)
        except InputError as error:
            raise InputError(f"{source}: metric: {error.message}") from None
    for place, spec in enumerate(experiment.algorithms or ()):
        try:
            _configured_grid(spec, load_adapter(spec.name, experiment.folder))
        except ImportError:
            continue  # its jobs are skipped, with the reason
        except InputError as error:
            raise InputError(f"{source}: algorithms[{place}]: {error.message}") from None


def plan_on(experiment: Experiment, dataset: Dataset, also: Collection[str] = ()) -> list[Job]:
    """Plan the jobs from the loaded data, which also shows whether its values are bytes and its columns lists."""
    found = byte_type(dataset.points) if dataset.shape.kind == "vectors" else None
    holds_bytes = bool(found) and all(byte_type(rows, [found]) for rows in (dataset.queries, dataset.tuning_queries))
    has_lists = any(dataset.conditions.matched.values())
    return plan_jobs(experiment, dataset.shape, dataset.identity, holds_bytes, also, has_lists)


def plan_jobs(
    experiment: Experiment,
    shape: Shape,
    checksum: str,
    holds_bytes: bool = False,
    also: Collection[str] = (),
    has_lists: bool = False,
) -> list[Job]:
    """List an experiment's jobs, smallest size first, so that each ground truth extends the one before.

    `also` names algorithms to add, if the config does not list them.
    """
    metric = str(shape.metric)
    reference_measure(metric, experiment.folder)
    if min(experiment.radius, default=0) < 0 and not can_be_negative(metric):
        raise InputError(f"{experiment.name}: radius: only an inner product can be negative, and this is {metric}")
    has_mask = experiment.among or experiment.where
    problem = Problem(
        metric,
        kind_under(str(shape.metric), shape.kind),
        shape.dimension,
        experiment.k,
        experiment.radius,
        holds_bytes,
        ("lists" if has_lists else "values") if experiment.match else "mask" if has_mask else None,
        experiment.is_join,
        experiment.assume_metric,
        experiment.device,
        bool(experiment.runbook),
    )
    runbook = experiment.runbook and Runbook.load(
        experiment.runbook, experiment.dataset.label, shape.count, experiment.k[0]
    )
    specs = experiment.algorithms or [
        AlgorithmSpec(name=name, tree_statistics=name == "cakes-depth-first") for name in usual_algorithms(problem)
    ]
    titles = [spec.title for spec in specs]
    for name in (name for name in dict.fromkeys(also) if name not in titles):
        if name not in ADAPTERS and not is_import_path(name):
            raise InputError(f"--algorithms: {unknown('algorithm', name, dict.fromkeys([*titles, *ADAPTERS]))}")
        specs = [*specs, AlgorithmSpec(name=name)]
    outlines = (
        Job(
            experiment=experiment,
            algorithm=spec,
            size=size,
            threads=threads,
            metric=metric,
            checksum=checksum,
            runbook=runbook,
        )
        for size in sizes_of(experiment, shape)
        for spec in specs
        if size.cardinality <= (spec.max_points or math.inf)
        for threads in sorted(experiment.threads)  # side by side, so that they are most likely timed together
    )
    jobs = (outline.model_copy(update=_details(outline, shape, problem)) for outline in outlines)
    if not (planned := [job.model_copy(update={"fingerprint": _fingerprint(job)}) for job in jobs]):
        raise InputError(f"{experiment.name}: `max_points` leaves nothing to run")
    return planned


def sizes_of(experiment: Experiment, shape: Shape) -> list[Size]:
    if experiment.subsamples is None:
        if kind_under(str(shape.metric), shape.kind) != "vectors" and experiment.multipliers != (1,):
            raise InputError(f"{experiment.name}: multipliers: {shape.kind} cannot be augmented; use `subsamples`")
        sizes = sorted(Size(multiplier, multiplier * shape.count) for multiplier in experiment.multipliers)
    else:
        sizes = sorted({Size(1, cardinality or shape.count) for cardinality in experiment.subsamples})
        if sizes[-1].cardinality > shape.count:
            raise InputError(
                f"{experiment.name}: subsamples: {sizes[-1].cardinality:,} is more than the {shape.count:,} points "
                "left beside the queries; write `all` for all of them"
            )
    if max(experiment.k, default=0) > sizes[0].cardinality:
        raise InputError(f"{experiment.name}: k: {max(experiment.k)} is more than the {sizes[0].cardinality:,} points")
    return sizes


def _details(job: Job, shape: Shape, problem: Problem) -> dict[str, Any]:
    spec, cardinality = job.algorithm, job.context.most_points or job.size.cardinality
    try:
        adapter = load_adapter(spec.name, job.experiment.folder)
    except ImportError as error:
        return {"skip_reason": f"{error}; {how_to_install(spec.name)}"}
    if obstacle := adapter.obstacle(problem) or lacking(adapter, problem):
        return {"skip_reason": obstacle}
    data_bytes = shape.nbytes * cardinality // shape.count
    copied_bytes, index_bytes = data_bytes * (job.size.multiplier > 1), adapter.memory(cardinality, data_bytes)
    # CAKES's jobs hold the noisy copies only until the index has its own.
    most_bytes = max(index_bytes, 2 * copied_bytes) if is_cakes(spec.name) else index_bytes + copied_bytes
    can_use_disk = spec.name == "cakes" and shape.kind == "vectors" and not is_import_path(job.metric)
    can_use_disk &= not job.experiment.is_join and problem.device == CPU  # a join builds its own index, in memory
    can_use_disk &= not (job.experiment.where or job.experiment.match or job.runbook)
    file_bytes = 13 * data_bytes // 10 + 100 * cardinality  # the points, and a sketch or a tree
    grid = {**adapter.grid_for(problem, job.experiment.tuning.grid, cardinality), **_configured_grid(spec, adapter)}
    builds = math.prod(len(values) for name, values in grid.items() if name not in adapter.search_parameters)
    return {
        "grid": grid,
        "spare_bytes": min(builds - 1, len(job.modes) * len(job.experiment.k + job.experiment.radius)) * index_bytes,
        "packages": adapter.packages,
        "adapter_digest": _source_digest(_ADAPTERS) if spec.name in ADAPTERS else "",
        "disk_needs": DiskNeeds(file_bytes, shape.nbytes) if can_use_disk else None,
        "memory_bytes": (_PROCESS_BYTES if problem.device == CPU else _GPU_PROCESS_BYTES) + shape.nbytes + most_bytes,
    }


def _configured_grid(spec: AlgorithmSpec, adapter: type[Adapter]) -> Grid:
    """The config's `params` and `grid` as one grid, checked against the adapter's parameters."""
    given = {name: [value] for name, value in spec.params.items()} | {
        name: list(row) for name, row in spec.grid.items()
    }
    types = {**(adapter.build_parameters or {}), **adapter.search_parameters}
    grid: Grid = {}
    for name, values in given.items():
        if name not in types and adapter.build_parameters is not None:
            raise InputError(unknown(f"{spec.name} parameter", name, types))
        try:
            grid[name] = [TypeAdapter(types.get(name, Any)).validate_python(value) for value in values]
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(f"{name}: {problem['msg'].removeprefix('Input ')}, got {problem['input']!r:.60}") from None
    return grid


def _fingerprint(job: Job) -> str:
    """A hash of the inputs that decide a job's rows. A finished job runs again when this changes.

    It covers:

    - The config's keys that affect this job, its grid, its variant and any runbook.
    - The data and its filters, by checksum.
    - The source of the built-in adapters, of the user's own class or distance, and, for CAKES, of `cakes_core`.
    - The versions of this package, of the adapter's libraries and of the results' format.
    - The environment variables that limit instruction sets, which `common.instructions` lists.
    """
    experiment = job.experiment
    keys = {"name", "k", "radius", "window", "queries", "modes", "build_threads", "seed", "tuning", "timing"}
    if job.size.multiplier > 1:
        keys |= {"epsilon", "noise"}
    keys |= {"instructions", "assume_metric", "clients"} & experiment.model_dump(exclude_defaults=True).keys()
    decisive = [
        experiment.model_dump(mode="json", include=keys),
        job.model_dump(
            mode="json",
            include={"algorithm", "size", "metric", "checksum", "grid", "adapter_digest"},
            exclude={"algorithm": {"max_points"}},
        ),
        job.variant.words(),
        FORMAT_VERSION,
        experiment.dataset.label,
        [source_digest(name, experiment.folder) for name in (job.metric, job.algorithm.name)],
        [package_version(name) for name in ("cakes-bench", *job.packages)],
    ]
    if "cakes-bench" in job.packages:  # in a checkout, the source changes and the version does not
        decisive.append(_source_digest(_LIBRARY))
    if job.runbook:
        decisive.append(job.runbook.digest)
    if limits := instruction_limits(os.environ):
        decisive.append(limits)
    return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:24]


@cache
def _source_digest(package: Path) -> str:
    """A hash of a package's source, since an edit anywhere in it can change a job's speed."""
    files = [(str(path.relative_to(package)), path.read_bytes()) for path in sorted(package.rglob("*.py"))]
    return hashlib.sha256(repr(files).encode()).hexdigest()[:12]

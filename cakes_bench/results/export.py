"""Results and data sets in ann-benchmarks' layout, so that its own tools can plot them and run on them."""

import dataclasses
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cakes_bench.common.errors import InputError
from cakes_bench.common.files import replacing
from cakes_bench.common.terminal import say
from cakes_bench.config import Experiment
from cakes_bench.config.number_types import load_in_one_type
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.dataset import timing_order
from cakes_bench.datasets.loading import load_dataset
from cakes_bench.datasets.rows import take
from cakes_bench.datasets.workload import Size, Workload
from cakes_bench.formats.ground_truth import write_ann_file
from cakes_bench.formats.hdf5_arrays import writing_hdf5
from cakes_bench.results.builds import comes_from
from cakes_bench.results.notation import FROM_DISK, format_params
from cakes_bench.results.record import answer_key
from cakes_bench.results.schema import Row, read_run, read_table
from cakes_bench.results.store import answers_path
from cakes_bench.results.variants import Variant

_NEIGHBORS_IN_A_DATA_SET = 100
_THEIR_METRICS = {"euclidean": "euclidean", "cosine": "angular", "hamming": "hamming", "jaccard": "jaccard"}


def export_folder(folder: Path, out: Path, data_folder: DataFolder | None) -> Iterator[Path]:
    """Write every finished search, and with a `data_folder` to load them from, the data sets. Yield each new file."""
    experiments = read_run(folder)["experiments"]
    search, indexing = read_table(folder, "search").filter(status="ok").drop_nulls("k"), read_table(folder, "indexing")
    if search.is_empty():
        raise InputError(f"{folder} holds no finished k-NN searches, which are all that ann-benchmarks knows")
    experiments = {name: entry for name, entry in experiments.items() if entry["config"]["k"]}
    for condition in ("filter", "runbook"):
        if unfit := [name for name, entry in experiments.items() if entry["variant"][condition]]:
            if len(unfit) == len(experiments):
                raise InputError(f"{unfit[0]}: ann-benchmarks has no layout for a {condition}")
            say(f"Left out, since ann-benchmarks has no layout for a {condition}: {'; '.join(unfit)}")
        experiments = {name: entry for name, entry in experiments.items() if name not in unfit}
    if (search["clients"] > 1).any():
        say("Left out, since ann-benchmarks has no layout for them: the rows of several clients")
        search = search.filter(clients=1)
    for name, entry in experiments.items():
        _require_their_kind_of_data(name, entry["data"])
    for name, entry in experiments.items():
        # Two experiments on one data set can differ in their queries and their noise.
        shared = sum(other["data"]["name"] == entry["data"]["name"] for other in experiments.values()) > 1
        stem = _file_name(f"{entry['data']['name']}-{name}" if shared else entry["data"]["name"])
        variant = Variant(**entry["variant"])
        rows, builds = (variant.of(table).filter(experiment=entry["experiment"]) for table in (search, indexing))
        yield from _export_searches(folder, out, stem, entry, rows, builds.filter("chosen").rows(named=True))
        if data_folder is not None and not rows.is_empty():
            sizes = sorted(Size(*size) for size in rows.select("multiplier", "cardinality").unique().rows())
            yield from _export_data(out, stem, entry, sizes, data_folder)


def _require_their_kind_of_data(experiment: str, data: dict[str, Any]) -> None:
    if data["metric"] not in _THEIR_METRICS or data["kind"] == "strings":
        raise InputError(
            f"{experiment}: ann-benchmarks has no layout for {data['kind']} under {data['metric']}; "
            f"it knows {', '.join(_THEIR_METRICS.values())}"
        )


def _file_name(text: str) -> str:
    """Make text safe as a file's name. Underscores go too, since their create_website.py splits names at them."""
    return re.sub(r"(?:[^\w=.-]|_)+", "-", text).strip(".-")[:150] or "default"


def _sized_name(stem: str, size: Size, data: dict[str, Any]) -> str:
    """The name of an exported data set, which always ends in its size.

    Even at x1 the file holds fewer queries than the published one, so it must not be mistaken for it.
    """
    return f"{stem}-n{size.cardinality}" if size.cardinality < data["cardinality"] else f"{stem}-x{size.multiplier}"


def _in_their_units(distances: Any, data: dict[str, Any]) -> Any:
    return distances / data["dimension"] if data["metric"] == "hamming" else distances


def _export_searches(
    folder: Path, out: Path, stem: str, entry: dict[str, Any], rows: pl.DataFrame, builds: list[Row]
) -> Iterator[Path]:
    fingerprints = {(job["algorithm"], job["cardinality"]): job["fingerprint"] for job in entry["jobs"]}
    for row in rows.rows(named=True):
        answers = _read_answers(answers_path(folder, fingerprints[row["algorithm"], row["cardinality"]]), row)
        dataset = _sized_name(stem, Size(row["multiplier"], row["cardinality"]), entry["data"])
        title = row["algorithm"] + FROM_DISK * row["from_disk"]
        algorithm, batch = _file_name(title), row["mode"] == "batch"
        settings = format_params(row["params"])
        build = next(build for build in builds if comes_from(row, build))
        place = out / "results" / dataset / str(row["k"]) / (f"{algorithm}-batch" if batch else algorithm)
        path = place / f"{_file_name(settings)}.hdf5"
        with replacing(path) as scratch, writing_hdf5(scratch) as file:
            file["times"] = answers["seconds"]
            file["neighbors"] = answers["ids"]
            file["distances"] = _in_their_units(answers["distances"], entry["data"])
            file.attrs.update(
                algo=algorithm,
                name=Variant.of_row(row).after(f"{title}({settings})"),
                dataset=dataset,
                distance=_THEIR_METRICS[row["metric"]],
                batch_mode=batch,
                count=row["k"],
                best_search_time=1 / row["qps_max"],
                build_time=build["build_seconds"],
                index_size=(build["index_bytes"] or 0) / 1024,
                candidates=float((answers["ids"] >= 0).sum(axis=1).mean()),
                run_count=row["passes"],
                expect_extra=False,
            )
            if (distances := row["distances_per_query"]) is not None:
                # Their plots divide this by the passes and by all the data set's queries, timed or not.
                file.attrs["dist_comps"] = round(distances * row["passes"] * entry["data"]["queries"])
        yield path


def _read_answers(path: Path, row: Row) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return {part: stored[answer_key(row["k"], row["mode"], part)] for part in ("ids", "distances", "seconds")}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged; run {row['experiment']} again with --force") from None


def _export_data(
    out: Path, stem: str, entry: dict[str, Any], sizes: list[Size], data_folder: DataFolder
) -> Iterator[Path]:
    experiment, data = Experiment.model_validate(entry["config"]), entry["data"]
    dataset = (load_in_one_type if data.get("as_floats") else load_dataset)(experiment, data_folder)
    if dataset.checksum != data["checksum"]:
        raise InputError(f"{dataset.name} has changed since {experiment.name} ran; run it again, or pass --no-data")
    if data.get("queries_shuffled"):  # the answers are in the order in which they were timed
        dataset = dataclasses.replace(dataset, queries=take(dataset.queries, timing_order(len(dataset.queries))))
    depth = min(max(_NEIGHBORS_IN_A_DATA_SET, *experiment.k), sizes[0].cardinality)
    for size in sizes:
        scorer = Workload(experiment, dataset, size, data_folder, streamed=True).scorer(depth)
        path = out / "data" / f"{_sized_name(stem, size, data)}.hdf5"
        with replacing(path) as scratch:
            distances, ids = np.asarray(scorer.truth.distances), np.asarray(scorer.truth.ids)
            write_ann_file(scratch, scorer.points, dataset.queries, dataset.metric, ids, distances)
        yield path

"""From what the user names (a YAML file, a shipped config or a data file) to a validated, frozen experiment."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from cakes_bench.common.errors import InputError
from cakes_bench.common.naming import unknown
from cakes_bench.config.model import AlgorithmSpec, Experiment, Limits, Timing, Tuning
from cakes_bench.config.runbook import SLIDING_WINDOW
from cakes_bench.config.urls import hidden
from cakes_bench.config.yaml import read_yaml
from cakes_bench.datasets.catalogue import CATALOGUE
from cakes_bench.datasets.settings import DatasetSpec, ReadSpec

__all__ = ["AlgorithmSpec", "DatasetSpec", "Experiment", "as_settings", "load_experiment", "shipped_configs"]

_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
_SCALES, _MERGED = {"multipliers", "subsamples"}, ("tuning", "timing", "limits")
_SECTIONS = {"dataset": DatasetSpec, "algorithms": AlgorithmSpec, "tuning": Tuning, "timing": Timing, "limits": Limits}


def shipped_configs() -> dict[str, Path]:
    """The configs that come with the package: inside it when installed, beside it in a checkout."""
    package = Path(__file__).parent.parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_experiment(source: str | Path, metric: str | None = None, **overrides: Any) -> Experiment:
    """Load a config by path or shipped name. A data file, or a data set's name, gets the default config.

    `overrides` replace the config's keys, as a config that extended it would. A mapping under `dataset` is merged with
    the config's, key by key.
    """
    path, shipped = Path(source), shipped_configs()
    if not path.is_file() and str(source) in shipped:
        path = shipped[str(source)]
    if path.is_file() and path.suffix.lower() in _CONFIG_SUFFIXES:
        settings = {"name": path.stem, **_extended(path, [])}
    elif path.is_file() or (path.is_dir() and str(source) not in CATALOGUE):
        path = path.resolve() if path.is_dir() else path
        settings = {"name": DatasetSpec(path=path).label, "dataset": {"path": path.name}}
    elif str(source) in CATALOGUE:
        settings = {"name": str(source), "dataset": str(source)}
    elif path.suffix or len(path.parts) > 1:
        raise InputError(f"{source}: no such file")
    else:
        raise InputError(unknown("config or data set", str(source), [*shipped, *CATALOGUE]))
    if isinstance(reading := overrides.get("dataset"), dict) and "dataset" in settings:
        given, _ = DatasetSpec.as_mapping(settings["dataset"]), overrides.pop("dataset")
        settings["dataset"] = given | reading if isinstance(given, dict) else given
    settings = _overlaid(settings, overrides | ({} if metric is None else {"metric": metric}))
    try:
        return Experiment.from_settings(settings, path.absolute().parent)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{source}: {hidden(_explain(problems[0]))}") from None


def as_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse `--set` arguments, KEY=VALUE or SECTION.KEY=VALUE, into config keys. The values are YAML."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        if not (found := re.fullmatch(r"(?:(tuning|timing|limits|dataset)\.)?(?!source=)(\w+)=(.+)", assignment)):
            raise InputError(f"--set: {hidden(assignment)!r} is not KEY=VALUE, such as k=5 or timing.passes=1")
        value = read_yaml(f"{found[2]}: {found[3]}")
        earlier = settings.get(found[1])
        settings |= {found[1]: earlier | value if isinstance(earlier, dict) else value} if found[1] else value
    return settings


def _overlaid(base: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Lay `settings` over `base`, so that each key replaces the base's.

    `tuning`, `timing` and `limits` are merged key by key. Setting `multipliers` or `subsamples` removes both from the
    base.
    """
    replaced = _SCALES if settings.keys() & _SCALES else ()
    merged = {key: value for key, value in base.items() if key not in replaced} | settings
    sections = (key for key in _MERGED if isinstance(base.get(key), dict) and isinstance(settings.get(key), dict))
    return merged | {key: base[key] | settings[key] for key in sections}


def _extended(path: Path, children: list[Path]) -> dict[str, Any]:
    settings = read_yaml(path)
    if (name := settings.pop("extends", None)) is None:
        return settings
    beside = path.parent / str(name)
    if (parent := beside if beside.is_file() else shipped_configs().get(str(name))) is None:
        raise InputError(f"{path}: extends: {beside} is no file, and {name!r} no shipped config")
    if parent.resolve() in (children := [*children, path.resolve()]):
        raise InputError(f"{path}: extends: {name} leads back to this file")
    base = {key: value for key, value in _extended(parent, children).items() if key != "name"}
    home = parent.absolute().parent  # its paths start at its own folder
    if isinstance(dataset := DatasetSpec.as_mapping(base.get("dataset")), dict):
        base["dataset"] = _from_folder(dataset, home)
    if isinstance(runbook := base.get("runbook"), str) and runbook != SLIDING_WINDOW:
        base["runbook"] = str(home / Path(runbook).expanduser())
    return _overlaid(base, settings)


def _from_folder(dataset: dict[str, Any], folder: Path) -> dict[str, Any]:
    paths = (key for key in ("path", "queries", "attributes") if isinstance(dataset.get(key), str | Path))
    found: dict[str, Any] = {key: folder / Path(dataset[key]).expanduser() for key in paths}
    if isinstance(options := dataset.get("query_options"), dict):
        found["query_options"] = _from_folder(options, folder)
    return dataset | found


def _explain(problem: ErrorDetails) -> str:
    """One line for one of pydantic's complaints, led by the key."""
    place, value = problem["loc"], problem["input"]
    if problem["type"] in ("extra_forbidden", "invalid_key"):
        place, message = place[:-1], unknown("key", place[-1], _keys_at(place[:-1]))
    elif problem["type"] == "missing":
        message = "this key is required"
    elif problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "literal_error":
        message = unknown("value", value, problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", "))
    else:
        wanted = "should be a mapping of keys to values" if problem["type"] == "model_type" else problem["msg"]
        message = f"{wanted.removeprefix('Input ').replace('tuple', 'list')}, got {value!r:.60}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    return f"{key}: {message}" if key else message


def _keys_at(place: tuple[int | str, ...]) -> list[str]:
    section: Any = ReadSpec if place[-1:] == ("query_options",) else _SECTIONS[str(place[0])] if place else Experiment
    return ["extends" if name == "folder" else name for name in section.model_fields]

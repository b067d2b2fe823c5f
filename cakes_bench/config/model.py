"""Every key of a config, with its type, its limits and its default. Those about the data are in `DataSettings`."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, ValidationInfo, WrapValidator, field_validator, model_validator

from cakes_bench.algorithms import ADAPTERS
from cakes_bench.algorithms.base import GridStyle, Mode
from cakes_bench.common.fields import FEWEST_QUERIES, Count, Distinct, Limit, Number, Positive, Section, Several, Whole
from cakes_bench.common.naming import is_import_path, unknown
from cakes_bench.config.runbook import SLIDING_WINDOW
from cakes_bench.config.urls import without_credentials
from cakes_bench.datasets.settings import DataSettings, beside_config

MOST_COMBINATIONS = 1000
_MAY_BE_EMPTY = WrapValidator(lambda value, check: () if value in ([], ()) else check(value))


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"[^./\\\x00-\x1f][^/\\\x00-\x1f]*", name) or len(name.encode()) > 200:
        raise ValueError(f"should be usable as a folder's name (short, no slash, no leading dot), got {name!r:.60}")
    return name


class AlgorithmSpec(Section):
    name: str
    label: str | None = None
    params: dict[str, JsonValue] = Field(default_factory=dict)
    grid: dict[str, Several[JsonValue]] = Field(default_factory=dict)
    tree_statistics: bool = False
    exact: bool = False  # it promises a recall of 1, and fails the run if it falls short
    max_points: Count | None = None  # it is left out of larger sizes
    _url: str | None = None  # the full URL. The one in `params`, which is written to the results, has no password.

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_runnable(self) -> Self:
        if self.name not in ADAPTERS and not is_import_path(self.name):
            raise ValueError(unknown("algorithm", self.name, ADAPTERS))
        if self.tree_statistics and not (self.name in ADAPTERS and self.name.startswith("cakes")):
            raise ValueError(f"`tree_statistics` is for the CAKES algorithms; {self.name} has no cluster tree")
        if both := self.params.keys() & self.grid.keys():
            raise ValueError(f"{min(both)!r} is in both `params` and `grid`")
        if self.name == "pgvector" and "url" in self.grid:
            raise ValueError("url: belongs in `params`")
        if self.name == "pgvector" and "url" in self.params and self._url is None:
            self._url, self.params["url"] = str(self.params["url"]).strip(), without_credentials(self.params["url"])
        if math.prod(map(len, self.grid.values())) > MOST_COMBINATIONS:
            raise ValueError(f"a grid may have at most {MOST_COMBINATIONS:,} combinations")
        return self

    @property
    def url(self) -> str | None:
        return self._url

    @property
    def title(self) -> str:
        """What the `algorithm` column says."""
        return self.label or self.name


class Tuning(Section):
    target_recall: Annotated[Positive, Field(le=1)] = 0.99
    grid: GridStyle = "default"
    queries: Whole = 300


class Timing(Section):
    budget_seconds: Limit = 2.0
    passes: Annotated[Count, Field(le=1000)] = 3
    min_queries: Annotated[Count, AfterValidator(lambda count: max(count, FEWEST_QUERIES))] = FEWEST_QUERIES
    counted_queries: Whole = 100
    paired: bool = True


class Limits(Section):
    job_seconds: Limit = 4 * 3600.0
    memory_gb: Positive | None = None


class Experiment(DataSettings):
    name: Annotated[str, AfterValidator(_folder_name)]
    k: Annotated[Distinct[Count], _MAY_BE_EMPTY] = (10,)  # none by default, if there is a radius
    radius: Annotated[Distinct[Number], _MAY_BE_EMPTY] = ()
    modes: Distinct[Mode] = ("single", "batch")
    threads: Distinct[Annotated[Count, Field(le=4096)]] = (1,)
    build_threads: Annotated[Count, Field(le=4096)] | None = None  # None: as `threads`
    clients: Annotated[Distinct[Annotated[Count, Field(le=256)]], _MAY_BE_EMPTY] = ()
    runbook: str | None = None  # the built-in one's name, or a path
    assume_metric: bool = False  # the user says that their distance function is a metric
    as_floats: bool = False  # even where the values would fit a narrower type at every size
    instructions: Literal["native", "avx2"] = "native"
    algorithms: Several[AlgorithmSpec] | None = None  # None: all that are installed and suit the data
    tuning: Tuning = Tuning()
    timing: Timing = Timing()
    limits: Limits = Limits()

    @property
    def tuning_queries(self) -> int:
        return self.tuning.queries

    @property
    def is_join(self) -> bool:
        return "join" in self.modes

    @classmethod
    def from_settings(cls, settings: dict[str, Any], folder: Path) -> Self:
        """Validate a config's contents. Its paths and its own modules are found from `folder`."""
        return cls.model_validate(settings, context={"folder": folder}).model_copy(update={"folder": folder})

    @model_validator(mode="before")
    @classmethod
    def _radius_replaces_k(cls, value: Any) -> Any:
        return {"k": (), **value} if isinstance(value, dict) and value.get("radius", []) not in ([], ()) else value

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not (self.k or self.radius):
            raise ValueError("k: should list at least one value, unless `radius` does")
        if "join" in self.modes and (self.k or len(self.modes) > 1):
            raise ValueError("modes: join needs a `radius`, and a run of its own, with no `k` and no other mode")
        filters = [key for key in ("among", "where", "match") if getattr(self, key)]
        if filters and self.radius:
            raise ValueError(f"{filters[0]}: is for k-NN, so leave out `radius`")
        if max(self.clients, default=1) > 1 and (self.is_join or self.threads != (1,) or self.device != "cpu"):
            raise ValueError("clients: each is a process with one thread, so leave out `threads`, `device` and joins")
        is_one_size = self.multipliers == (1,) and self.subsamples is None
        if self.runbook and (filters or self.clients or self.radius or len(self.k) > 1 or not is_one_size):
            raise ValueError("runbook: takes one k and the data's own size, and no filter, `clients` or `radius`")
        if self.assume_metric and not is_import_path(self.metric or self.dataset.metric or ""):
            raise ValueError("assume_metric: is for your own distance, so give `metric` as module:function")
        return self

    @field_validator("runbook")
    @classmethod
    def _is_found(cls, name: str | None, info: ValidationInfo) -> str | None:
        try:
            return name if name in (None, SLIDING_WINDOW) else str(beside_config(Path(str(name)), info))
        except ValueError as error:
            raise ValueError(f"{error}; the built-in one is {SLIDING_WINDOW}") from None

    @field_validator("folder")
    @classmethod
    def _is_not_a_key(cls, folder: Path | None, info: ValidationInfo) -> Path | None:
        if info.context:
            raise ValueError("not a config key; choose where the results go with --out")
        return folder

    @field_validator("algorithms")
    @classmethod
    def _have_distinct_titles(cls, specs: tuple[AlgorithmSpec, ...] | None) -> tuple[AlgorithmSpec, ...] | None:
        for title, count in Counter(spec.title for spec in specs or ()).items():
            if count > 1:
                raise ValueError(f"{title!r} is listed {count} times; give each its own `label`")
        return specs

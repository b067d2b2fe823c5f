"""The keys of a config that decide its data."""

import re
from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cakes_bench.common.fields import Count, Distinct, Positive, Section, Several, Whole, as_none
from cakes_bench.common.naming import unknown
from cakes_bench.datasets.augment import Noise
from cakes_bench.datasets.catalogue import CATALOGUE, Generated
from cakes_bench.datasets.distances import known_metric
from cakes_bench.formats import FORMAT_NAMES
from cakes_core.advanced import device_name

_Metric = Annotated[str, AfterValidator(known_metric)]


def beside_config(path: Path, info: ValidationInfo) -> Path:
    if not info.context:
        return path
    found: Path = info.context["folder"] / (path.expanduser() if path.parts[:1] == ("~",) else path)
    try:
        if not (found.is_file() or found.is_dir()):
            raise ValueError(f"{'not a file' if found.exists() else 'no such file'}: {found}")
    except OSError as error:
        raise ValueError(f"{error.strerror}: {found!s:.200}") from None
    return found


class ReadSpec(Section):
    """The readers' options."""

    format: str | None = None
    key: str | None = None
    columns: Several[str] | None = None
    id_column: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    keep_gaps: bool | None = None
    snr: int | None = None
    footer: Whole | None = None
    decode: Literal["base64", "bits", "hex", "sparsevec", "none"] | None = None
    attributes: Path | None = None

    @field_validator("path", "queries", "attributes", check_fields=False)
    @classmethod
    def _from_config_folder(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return path and beside_config(path, info)

    @model_validator(mode="after")
    def _names_a_format(self) -> Self:
        if self.format is not None and self.format not in FORMAT_NAMES:
            raise ValueError(unknown("format", self.format, FORMAT_NAMES))
        return self

    def given(self) -> dict[str, Any]:
        return self.model_dump(include=set(ReadSpec.model_fields), exclude_none=True)


class DatasetSpec(ReadSpec):
    """A data set from the catalogue (`name`), or the user's file (`path`, and `name` only to label it)."""

    name: str | None = None
    path: Path | None = None
    queries: Path | None = None
    metric: _Metric | None = None
    cardinality: Count | None = None  # so many points are generated, or drawn at random from the data
    dimensions: Count | None = None  # of generated points
    channels: Literal["first", "last"] | None = None  # for DTW: the axis of a series that holds them
    query_options: ReadSpec | None = None  # those in which the file of queries differs

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return cls.as_mapping(value)

    @staticmethod
    def as_mapping(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return {"path": value} if value not in CATALOGUE and re.search(r"[./\\]", value) else {"name": value}

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.path is None and self.name is None:
            raise ValueError("give a data set's name, or the `path` of a file")
        if self.path is None and self.name not in CATALOGUE:
            raise ValueError(unknown("data set", self.name, CATALOGUE))
        generated = self.path is None and isinstance(CATALOGUE[self.label].source, Generated)
        if not generated and self.dimensions:
            raise ValueError("`dimensions` is only for generated data")
        if self.query_options and self.query_options.given().keys() - {"attributes"} and self.queries is None:
            raise ValueError("the options for reading queries need a file of `queries`")
        return self

    @property
    def label(self) -> str:
        if self.name is None and self.path is not None:
            return Path(re.sub(r"\.(gz|bz2|xz|zst)$", "", self.path.name)).stem
        return str(self.name)


def _split_at_commas(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


class DataSettings(Section):
    dataset: DatasetSpec
    metric: _Metric | None = None  # overrides the data set's
    window: Whole | None = None  # for DTW
    multipliers: Distinct[Count] = (1,)
    subsamples: Distinct[Annotated[Count | None, as_none("all")]] | None = None
    epsilon: Positive = 0.01
    noise: Noise = "absolute"
    queries: Count = 1000
    among: Annotated[Positive, Field(le=1)] | None = None  # the share of the points that a filter allows
    where: Annotated[str, Field(min_length=1)] | None = None  # SQL, on the points' attributes
    match: Annotated[Distinct[str], BeforeValidator(_split_at_commas)] | None = None
    seed: Whole = 0
    device: Annotated[str, AfterValidator(device_name)] = "cpu"  # for the searches, and for the ground truth
    folder: Path | None = None  # where the config is; never set by the config itself

    @property
    @abstractmethod
    def tuning_queries(self) -> int:
        """How many more queries to set aside, which are never timed."""

    @property
    @abstractmethod
    def is_join(self) -> bool:
        """Whether the points are searched for themselves."""

    @model_validator(mode="after")
    def _scales_one_way(self) -> Self:
        if self.subsamples is not None and self.multipliers != (1,):
            raise ValueError("give `multipliers` or `subsamples`, not both")
        return self

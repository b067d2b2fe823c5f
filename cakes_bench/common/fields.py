"""The types that the keys of a config are made from."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

FEWEST_QUERIES = 25  # queries differ severalfold in cost, so a rate or a recall from fewer says little
_T = TypeVar("_T")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, got {value}")
    return value


def _as_list(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    if value is None or not values:
        raise ValueError("should list at least one value")
    return values


def as_none(word: Any) -> BeforeValidator:
    """Read a word, such as `all` or `off`, as None."""
    return BeforeValidator(lambda value: None if type(value) is type(word) and value == word else value)


Whole = Annotated[int, Field(ge=0, le=2**31 - 2), BeforeValidator(_not_a_flag)]
Count = Annotated[int, Field(ge=1, le=2**31 - 2), BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_a_flag)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_flag)]
Limit = Annotated[Positive | None, as_none(False)]
Several = Annotated[tuple[_T, ...], BeforeValidator(_as_list)]
Distinct = Annotated[Several[_T], AfterValidator(lambda values: tuple(dict.fromkeys(values)))]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_defaults(cls, value: Any) -> Any:
        return {} if value is None else value

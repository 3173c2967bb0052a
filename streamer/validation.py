"""Checking nested settings, with errors that name the place, the value, the rule and the way out."""

import difflib
import json
import math
from collections.abc import Iterable, Mapping
from types import NoneType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import ErrorDetails

from streamer.errors import SettingsError
from streamer.logs import redact


def _upright(box: tuple[float, ...]) -> tuple[float, ...]:
    if box[0] >= box[2] or box[1] >= box[3]:
        raise ValueError("must be [left, top, right, bottom], with left < right and top < bottom")
    return box


def _within_frame(coordinate: float) -> float:
    if not 0 <= coordinate <= 1:
        raise ValueError("must be a fraction of the frame, from 0 to 1, and not in pixels")
    return coordinate


Fraction = Annotated[float, Field(ge=0, le=1)]
_Coordinate = Annotated[
    float, AfterValidator(_within_frame), Field(json_schema_extra={"minimum": 0, "maximum": 1})
]
Point = tuple[_Coordinate, _Coordinate]
TwoPoints = tuple[_Coordinate, _Coordinate, _Coordinate, _Coordinate]
Box = Annotated[TwoPoints, AfterValidator(_upright)]


def _encloses(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if len(points) < 3 or np.linalg.matrix_rank(np.subtract(points, points[0])) < 2:
        raise ValueError("must be a polygon of three or more points [x, y] that are not all in one line")
    return points


def _is_list_of_polygons(value: Any) -> Any:
    inner = value
    for _ in range(3):
        if not isinstance(inner, list | tuple):
            raise ValueError("must be a list of polygons, such as [[[0, 0], [1, 0], [0.5, 1]]]")
        inner = inner[0] if inner else ()
    return value


Polygon = Annotated[tuple[Point, ...], Field(max_length=256), AfterValidator(_encloses)]
Polygons = Annotated[tuple[Polygon, ...], BeforeValidator(_is_list_of_polygons)]


def _odd(size: int) -> int:
    if size % 2 == 0:
        raise ValueError("must be odd")
    return size


Odd = Annotated[int, AfterValidator(_odd), Field(json_schema_extra={"odd": True})]
Percent = Annotated[float, Field(ge=0, le=100)]


def _is_huge(value: Any) -> bool:
    """Whether it holds a number that a message between our processes, or a sum of a few, could not hold."""
    if isinstance(value, list | tuple):
        return any(map(_is_huge, value))
    return (
        abs(value) >= 2**63
        if isinstance(value, int)
        else isinstance(value, float) and 1e300 < abs(value) < math.inf
    )


class Section(BaseModel):
    """A table of settings. Unknown keys are errors, and choices may be written in any case."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list) and not value and NoneType in get_args(annotation):
            return None  # neither TOML nor a merge patch has another way to empty a setting
        if _is_huge(value):
            raise ValueError("must not be so large")
        if isinstance(value, bool) and annotation not in (bool, bool | None):
            raise ValueError("is not a switch, so it cannot be true or false")
        return (
            value.strip().lower() if isinstance(value, str) and get_origin(annotation) is Literal else value
        )


SectionT = TypeVar("SectionT", bound=Section)


def validated(section: type[SectionT], values: Mapping[str, Any], place: str = "") -> SectionT:
    """`values` as a `section`, or a `SettingsError` about the first fault. `place` is where they stand."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        keys = [key for key in fault["loc"] if isinstance(key, str)]
        where = ".".join([place, *keys] if place else keys)
        explanation = _explain(section, keys, fault, _value_at(values, keys))
        raise SettingsError(f"{where}: {explanation}" if where else explanation) from None


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables laid over one another; the later wins."""
    result: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            below = result.get(key)
            if isinstance(value, Mapping):
                result[key] = merged(below if isinstance(below, Mapping) else {}, value)
            else:
                result[key] = value
    return result


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = list(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(choices)}"


def _explain(section: type[BaseModel], keys: list[str], fault: ErrorDetails, value: Any) -> str:
    for key in keys[:-1]:
        inner = section.model_fields[key].annotation if key in section.model_fields else None
        section = inner if isinstance(inner, type) and issubclass(inner, BaseModel) else section
    field = section.model_fields.get(keys[-1]) if keys else None
    if fault["type"] == "extra_forbidden":
        return f"unknown key; {suggestion(keys[-1], section.model_fields)}"
    if fault["type"] == "missing":
        return "is required" if isinstance(fault["loc"][-1], str) else f"{_shown(value)} has too few items"
    rule = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if isinstance(value, Mapping) and fault["type"] == "value_error":
        return rule
    if field is not None and not field.repr:  # it may hold a secret
        return rule
    if fault["type"] == "literal_error" and field is not None:
        return f"{_shown(value)} is not known; {suggestion(str(value), get_args(field.annotation))}"
    if fault["type"] in ("model_type", "dict_type"):
        inner = field.annotation if field is not None else None
        first = next(iter(getattr(inner, "model_fields", ())), None)
        return "must be a table" + (f"; set a key within it, such as {keys[-1]}.{first}" if first else "")
    if fault["type"] in ("tuple_type", "list_type"):
        rule = "it must be a list in square brackets"
    elif fault["type"] == "too_short":
        rule = f"it must have at least {fault['ctx']['min_length']} items"
    elif fault["type"] == "too_long":
        rule = f"it must have at most {fault['ctx']['max_length']} items"
    elif isinstance(fault["loc"][-1], int):
        rule = f"each item {rule}"
    else:
        rule = f"it {rule}"
    return f"{_shown(value)} is not allowed; {rule.partition(', unable')[0]}"


def _value_at(values: Any, keys: list[str]) -> Any:
    for key in keys:
        values = values.get(key) if isinstance(values, Mapping) else None
    return values


def _shown(value: Any) -> str:
    text = redact(json.dumps(value, ensure_ascii=False, default=str))
    return text if len(text) <= 60 else f"{text[:57]}..."

"""Checking what users write against pydantic models, with messages in their words."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from cohortsim.errors import InputError, suggest
from cohortsim.formula.parser import KEYWORDS, NAME, parse
from cohortsim.tables.schedule import Schedule

Checked = TypeVar("Checked", bound="Keys")


class Keys(BaseModel):
    """A table of a scenario file. Unknown keys are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True
    )

    @classmethod
    def check(cls: type[Checked], given: Any) -> Checked:
        """`given` as an instance, or an InputError that names the key."""
        if isinstance(given, cls):
            return given
        if not isinstance(given, Mapping):
            keys = ", ".join(cls.model_fields)
            raise InputError(f"expected a table with the keys {keys}, not {shown(given)}.")
        for key in given:
            if key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'. {suggest(key, cls.model_fields, 'Keys')}")
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None


def _explain(problem: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "missing":
        return f"the key '{place}' is missing."
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    else:
        wanted = problem["msg"].replace("Input should", "should").replace("dictionary", "table")
        cause = f"{wanted}, not {shown(problem['input'])}."
    return f"{place}: {cause}" if place else cause


def shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def as_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number, not {shown(value)}.")
    try:
        if math.isnan(value):
            raise InputError("expected a number, not nan.")
    except OverflowError:
        raise InputError("this number is too large.") from None
    return float(value)


def _finite(value: Any) -> float:
    if math.isinf(result := as_number(value)):
        raise InputError(f"expected a finite number, not {value}.")
    return result


def _positive(value: Any) -> float:
    if (result := _finite(value)) <= 0:
        raise InputError(f"must be above 0, not {value}.")
    return result


def as_formula(value: Any) -> float | str:
    if isinstance(value, str):
        parse(value)  # here the message still has the key as the user wrote it
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number or a formula in quotes, not {shown(value)}.")
    return as_number(value)


def as_rate(value: Any) -> Any:
    if isinstance(value, Mapping) and "table" not in value:
        raise InputError('a table of rates needs a file: { table = "rates.csv" }.')
    is_object = callable(value) or isinstance(value, Mapping | Schedule)
    return value if is_object else as_formula(value)


def as_name(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(NAME, value) or value in KEYWORDS:
        raise InputError(
            f"{shown(value)} cannot be a name in formulas. Use letters, digits and _, "
            "starting with a letter."
        )
    return value


def _pair(value: Any) -> tuple[float | str, float | str]:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"expected [from, to], not {shown(value)}.")
    return as_formula(value[0]), as_formula(value[1])


def as_formulas(value: Any) -> tuple[float | str, ...]:
    is_single = isinstance(value, str | Mapping) or not hasattr(value, "__iter__")
    return tuple(as_formula(item) for item in ([value] if is_single else value))


Number = Annotated[float, PlainValidator(_finite)]
Positive = Annotated[float, PlainValidator(_positive)]
Name = Annotated[str, PlainValidator(as_name)]
Formula = Annotated[float | str, PlainValidator(as_formula)]
Formulas = Annotated[tuple[float | str, ...], PlainValidator(as_formulas)]
Pair = Annotated[tuple[float | str, float | str], PlainValidator(_pair)]
#: A number, a formula, a table, or a Python callable.
Rate = Annotated[Any, PlainValidator(as_rate)]

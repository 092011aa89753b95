"""Numbers, units and lists as people read them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

MISSING = "-"
_FIGURE = re.compile(r"[-+]?\d[\d,.e+-]*(%| points)?( [(±].*)?")


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_figure(value: Any) -> bool:
    """Whether a cell belongs to the right: a number, or text such as "12.5 (11 to 14)" or "+4%"."""
    return is_number(value) or (isinstance(value, str) and _FIGURE.fullmatch(value) is not None)


def number(value: float | None, digits: int = 4) -> str:
    """To `digits` significant figures, but with the whole part in full up to a million million."""
    if value is None or math.isnan(value):
        return MISSING
    if isinstance(value, Integral) or 10 ** (digits - 1) <= abs(value) < 1e12:
        # No separator below 10,000, where it would spoil a year.
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def percent(share: float | None) -> str:
    """A share as a percentage, which is 0% or 100% only if the share is exactly that."""
    if share is None or math.isnan(share):
        return MISSING
    return "over 99.9%" if 0.999 < share < 1 else f"{number(100 * share, 3)}%"


def cell(value: Any, digits: int = 4) -> str:
    """Any value in a table."""
    if value is None or is_number(value):
        return number(value, digits)
    if type(value).__name__ == "bool":  # NumPy's as well
        return "yes" if value else "no"
    return str(value)


def listing(items: Iterable[str], joint: str = "and") -> str:
    """As in "a, b and c"."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {joint} {last}" if others else last


def plural(unit: str) -> str:
    """From "year", "years". A symbol, a phrase or a word of another language stays as it is."""
    known = "second minute hour day week fortnight month season year decade generation step"
    return f"{unit}s" if unit.lower() in known.split() else unit


def duration(time: float, unit: str | None, digits: int = 3) -> str:
    """As in "2.5 years" or "1 year"."""
    figure = number(time, digits)
    return f"{figure} {unit if figure == '1' else plural(unit)}" if unit else figure


def unit_of(result: Any) -> str | None:
    """The unit of time of a result, if its scenario names one."""
    unit = (result.summary.get("options") or {}).get("unit")
    if unit is None and result.scenario is not None:
        return result.scenario._blueprint.options.unit
    return unit


def moment(time: float, unit: str | None) -> str:
    """As in "year 20", or "time 20" without a unit."""
    is_word = unit is not None and plural(unit) != unit
    return f"{unit if is_word else 'time'} {time:.6g}"

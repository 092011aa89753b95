"""Single cells: their text made plain, and the numbers that they spell."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cohortsim.arrays import Array

_SUPERSCRIPT = re.compile(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁻])")
_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\xad\u200b-\u200f\ufeff]|</?(?:b|i|em|su[bp]|span)>"
)
LEADERS = re.compile(r"(?<=[\w+]) ?(?:\. ?){4,}")  # dots that lead the eye along a printed row
_SPELLINGS = str.maketrans("‐‑‒–—―−〜’", "-------~'")
_FIGURE = r"\d*[.,]?\d+%?"
#: A standard error or an interval, as it follows a value.
_SPREAD = rf" ?(?:±|\+/-) ?{_FIGURE}| [(\[]{_FIGURE}(?:(?: ?- ?|[,;] | to ){_FIGURE})?[)\]]"
_NUMBER = re.compile(
    r"(?P<digits>[-+]?(?:(?:\d{1,3}(?:(?:[ ']\d{3})+|(?:,\d\d)*(?:,\d{3})+)|\d+)(?:[.·]\d*)?"
    r"|(?:\d{1,3}(?:[ '.]\d{3})+|\d+)(?:,\d+)?|[.,·]\d+))"
    r"(?:(?:[eE]| ?[×x*] ?10\^)(?P<power>[-+]?\d{1,3}))? ?(?P<share>[%‰])?"
    rf"(?P<spread>{_SPREAD})?"
    r"(?:\*+|[†‡]| [bdeprsu]{1,3}| ?\([a-z]\))?",  # the flags of statistical offices
    re.ASCII,
)
_MISSING = re.compile(r"[-.:?*_x]*|: [a-z]+|n\.?/?a\.?|n\.?d\.?|nan|null|none|#.*[!?a]", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{2,3})*[.,]\d{3}")
_PLAIN = re.compile(r"\d{1,20}(?:\.\d{1,30})?", re.ASCII)

#: Stands for a formula that was saved without its value. It counts as a spreadsheet's error.
UNCALCULATED = "#FORMULA!"


class Typed(str):
    """A number that a workbook stored as such, so that its point is a decimal point."""


@dataclass(frozen=True)
class Sheet:
    """Rows of plain cells, and the line on which each begins. A text file is one nameless sheet."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    delimiter: str | None = None


def clean(text: str) -> str:
    """Text without invisible characters or doubled spaces, in one Unicode spelling."""
    if not (text.isascii() and text.isprintable()) or "<" in text:
        text = _SUPERSCRIPT.sub("^", _INVISIBLE.sub("", text))  # 85¹ is not 851
        text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    if "&" in text:
        text = re.sub(r"&\w+;", lambda entity: html.unescape(entity[0]), text)
    return " ".join((LEADERS.sub("", text) if text.endswith(".") else text).split())


@lru_cache(maxsize=1 << 14)
def plain(text: str) -> str:
    """Lower-case words without accents or punctuation, for comparing names."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", letters)))


def carried_on(cells: list[str]) -> list[str]:
    """Each empty cell filled with the last text before it, as merged cells are meant."""
    last = ""
    return [last := cell or last for cell in cells]


def quote(text: str) -> str:
    """A user's text for a message, cut short if it is long."""
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def is_number(cell: str) -> bool:
    return len(cell) < 60 and _NUMBER.fullmatch(cell) is not None


def has_spread(cell: str) -> bool:
    """Whether a cell is a number with its standard error or interval."""
    return is_number(cell) and _NUMBER.fullmatch(cell)["spread"] is not None  # type: ignore[index]


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, a sign for "no value", or a spreadsheet's error."""
    return _MISSING.fullmatch(cell) is not None


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """The decimal marks that some cells prove, each with a cell that proves it.

    A cell such as 1,234 proves neither, and is listed under "?".
    """
    marks: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, Typed) or not ("." in cell or "," in cell) or not is_number(cell):
            continue
        digits = _NUMBER.fullmatch(cell)["digits"]  # type: ignore[index]
        signs = [sign for sign in digits if sign in ".,"]
        if len(signs) == 1 and _GROUPED.fullmatch(cell):
            marks.setdefault("?", cell)
        elif len(signs) > 1 and len(set(signs)) == 1:
            marks.setdefault("," if signs[0] == "." else ".", cell)
        elif signs:
            marks.setdefault(signs[-1], cell)
    return marks


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The value of a cell, or None if it is not a finite number with that decimal mark."""
    if decimal == "." and _PLAIN.fullmatch(cell):  # nearly every cell, so worth a short cut
        return float(cell)
    match = _NUMBER.fullmatch(cell) if len(cell) < 60 else None
    if match is None:
        return None
    decimal = "." if isinstance(cell, Typed) else decimal
    whole, _, fraction = (
        re.sub("[ ']", "", match["digits"]).replace("·", decimal).partition(decimal)
    )
    if not whole.lstrip("+-").isdigit() and whole.strip("+-") and not _GROUPED.fullmatch(whole):
        return None
    if fraction and not fraction.isdigit():
        return None
    power = int(match["power"] or 0) - {"%": 2, "‰": 3}.get(match["share"], 0)
    value = float(f"{re.sub('[.,]', '', whole)}.{fraction or 0}e{power}")
    return value if abs(value) < 1e100 else None


def rounding(values: Array) -> Array:
    """How far each value may be from the truth, were the column rounded to the digits it shows."""
    shown = [f"{value:.11e}".split("e") for value in abs(values[np.isfinite(values)]) if value]
    if not shown:
        return np.zeros_like(values)
    figures = np.array([len(digits.rstrip("0")) - 1 for digits, _ in shown])
    decimals = max(0, (figures - 1 - np.array([int(power) for _, power in shown])).max())
    with np.errstate(divide="ignore"):
        by_figures = 10.0 ** (np.floor(np.log10(abs(values))) - figures.max() + 1)
    # Nobody rounds to one significant figure: 1, 0.5 and 0.05 are just round numbers.
    return np.maximum(10.0**-decimals, np.minimum(by_figures, 1.0) * (figures.max() > 1)) / 2

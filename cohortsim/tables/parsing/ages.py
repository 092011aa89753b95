"""Age labels as people write them: 3, 0-1, 1- 4 years, <1, 85+, 100 and over, Y_GE85, 85歳以上."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from cohortsim.tables.parsing.cells import is_number, plain, to_number

YEARS_PER = {"years": 1.0, "months": 1 / 12, "weeks": 7 / 365.25, "days": 1 / 365.25}

_UNITS = {
    "years": r"y|yrs?|years?|jahre?n?|ans?|anos?|ann[io]|jaar|ar|lata?|let|rok|лет|"
    r"года?|歳|才|年|岁|歲|세",
    "months": r"mos?|months?|monate?|mois|mes(?:es)?|[かヶカ个]?月|개월",
    "weeks": r"wks?|weeks?|wochen?|semaines?|semanas?|週|周|주",
    "days": r"d|days?|tage?|jours?|dias?|日|天|일",
}
_OPEN = (
    r"over|older|above|more|plus|up|upwards?|ge|gt|mehr|alter|uber|mas|mais|oltre|piu|ouder|"
    r"старше|более|以上|이상"
)
_UNDER = r"under|less|below|younger|lt|unter|moins|menos|menor(?:es)?|meno|до|未満|未满|미만"
_UP_TO = r"le|以下|이하|(?:and|or) (?:under|less|younger)"
_FILLER = r"ages?d?|old|to|and|or|than|of|from|bis|und|von|a|de|et|ou|e|y|o|и|及|満|满"
_SPOKEN = {
    r"(?:at )?birth|new ?borns?|neonates?|infants?|calf|calves|fawns?|lambs?|pups?|cubs?|yoy": "0",
    r"yearlings?": "1",
    r"(?:under|less than) one(?: year)?": "<1",
}
_KNOWN = re.compile("|".join([*_UNITS.values(), _OPEN, _UNDER, _UP_TO, _FILLER]))
_MONTHS = (
    r"jan|ene|gen|fe[bv]|ma[ryi]|mrz|apr|a[bv]r|ju[nli]|au?g|aou|sep|set|o[ckt]t|out|nov|d[ei][czs]"
)
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?:[ t].*)?|\d{1,2}/\d{1,2}|\d+月\d+日|\d+월 ?\d+일"
)
_NAMED_DATE = re.compile(
    rf"\d\d? (?:{_MONTHS})[a-z]?(?: \d+)?|(?:{_MONTHS})[a-z]? \d+|"
    rf"(?:\d\d? )?(?:{_MONTHS})[a-z]* [\d ]*\d{{4}}"
)


@dataclass(frozen=True)
class AgeLabel:
    """What one label says by itself. Whether `end` is included depends on its neighbours.

    `kind` is "exact", "range", "under" (from 0 to `end`), "from" (a dash after the age), "open",
    or "over" (open, perhaps without `start` itself). `words` counts words that were not understood.
    """

    kind: str
    start: float
    end: float | None = None
    unit: str | None = None
    words: int = 0


def is_date(cell: str) -> bool:
    """Whether a cell is a date, such as a spreadsheet makes of the ranges 1-4, 5-9 and 10-14."""
    return bool(_DATE.fullmatch(cell.lower()) or _NAMED_DATE.fullmatch(plain(cell)))


def unit_of(text: str) -> str | None:
    """The unit of time that is named in a label or header."""
    words = _words(text)
    return next((unit for unit, names in _UNITS.items() if _has(names, words)), None)


def is_plain_age(cell: str) -> bool:
    """Whether a cell is an age with no unknown word in it."""
    label = parse_age(cell)
    return label is not None and not label.words


@lru_cache(maxsize=1 << 12)
def parse_age(cell: str, decimal: str = ".") -> AgeLabel | None:
    if is_number(cell) and (age := to_number(cell, decimal)) is not None:
        return AgeLabel("exact", age) if 0 <= age < 1e12 else None
    for names, age_in_figures in _SPOKEN.items():
        if re.fullmatch(names, cell, re.I):
            return parse_age(age_in_figures)
    if len(cell) > 50 or is_date(cell) or re.search(r"[:;|/%\t]|\w ?=|^-\d", cell):
        return None
    text = re.sub(r"\^\d+|\*+$|\(\w\)$", "", cell)  # footnote marks
    if not (interval := re.fullmatch(r"[\[(]([\d.]+) ?, ?([\d.]+|Inf)[\])]", text)):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text) if text.count(",") < 3 else ""
    else:
        text = f"{interval[1]}-{interval[2]}".replace("-Inf", "+")
    found = list(re.finditer(r"[0-9]+(?:\.[0-9]+)?|(?<![\w.])\.[0-9]+", text))
    words = _words(text)
    unknown = sum(not _KNOWN.fullmatch(word) for word in words.split())
    if not 1 <= len(found) <= 2 or unknown > 4 or "," in text[: found[-1].end()]:
        return None
    first, last = float(found[0][0]), float(found[-1][0])
    if len(found) == 2:
        joined = text[found[0].end() : found[1].start()].strip()
        return (
            AgeLabel("range", first, last, unit_of(text), unknown)
            if joined and first <= last
            else None
        )
    kind, start, end = _one_sided(text, words, first)
    return AgeLabel(kind, start, end, unit_of(text), unknown)


def _one_sided(text: str, words: str, age: float) -> tuple[str, float, float | None]:
    if re.search("≤|<=", text) or _has(_UP_TO, words):
        return "under", 0.0, age + 1
    if "<" in text or _has(_UNDER, words):
        return "under", 0.0, age
    if re.match(r">(?!=)|over|above|more than|older than|y_gt", text, re.I):
        return "over", age, None
    if re.search("[+≥>∞ω]", text) or _has(_OPEN, words):
        return "open", age, None
    return "from" if re.search(r"\d\D*[-~]", text) and text[-1] in "-~" else "exact", age, None


def _words(text: str) -> str:
    spaced = re.sub(r"(以上|以下|未満|未满|이상|이하|미만|及)", r" \1 ", re.sub(r"\d", " ", text))
    return plain(spaced)


def _has(pattern: str, words: str) -> bool:
    return re.search(rf"\b(?:{pattern})\b", words) is not None

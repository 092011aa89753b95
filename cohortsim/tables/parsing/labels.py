"""The labels that tell the tables of one file apart: sexes, periods and anything else."""

from __future__ import annotations

import datetime
import re
from functools import lru_cache

from cohortsim.tables.parsing.cells import plain, to_number

_SEXES = {
    "both": r"both(?: sexes)?|total|all|persons|insgesamt|gesamt|ensemble|ambos(?: sexos)?|totale|"
    r"btsx|男女計?|総数|合计|전체",
    "female": r"females?|wom[ae]n|girls|weiblich|frauen|femmes?|mujer(?:es)?|mulheres|femmine|"
    r"vrouwen|kvinn[oe]r|fmle|женщины|女[性子]?|여[자성]?",
    "male": r"males?|m[ae]n|boys|mannlich|manner|hommes?|hombres?|homens|maschi|mannen|mle|"
    r"мужчины|男[性子]?|남[자성]?",
}
_INITIALS = {"f": "female", "w": "female", "m": "male", "t": "both"}
_YEAR = r"(?:1[5-9]|2[0-2])\d\d"
_YEAR_LAST = re.compile(rf"(?:(\w+)[-/. ]+)?(\w+)[-/., ]+({_YEAR})")
_PACKED = re.compile(rf"({_YEAR})(0[1-9]|1[0-2])([0-3]\d)?")
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_PERIOD = re.compile(
    rf"(?:[xy]|yr|year )?({_YEAR})(?:\.0|年|년| ?(?:[-/_.~]|to) ?(?:\d\d){{1,2}}|[-+*]|"
    r" [\[(].*[\])])?",
    re.I,
)


@lru_cache(maxsize=1 << 12)
def sex_of(text: str) -> str | None:
    """ "female", "male" or "both", if that is all the text says."""
    words = plain(text)
    named = (sex for sex, names in _SEXES.items() if re.fullmatch(names, words))
    return next(named, _INITIALS.get(words))


def sex_in(text: str) -> str | None:
    """The one sex that some words of a header or title name."""
    words = plain(text)
    found = [sex for sex, names in _SEXES.items() if re.search(rf"\b(?:{names})\b", words)]
    found = found[1:] if len(found) > 1 and found[0] == "both" else found
    return found[0] if len(found) == 1 else None


def period_of(text: str) -> float | None:
    """The year in which a period such as 2015, 2015-2020 or 2022/24 starts."""
    match = _PERIOD.fullmatch(text)
    return float(match[1]) if match else None


def year_in(text: str) -> str | None:
    """The one period that is named in a longer text."""
    found = re.findall(rf"(?<!\d){_YEAR}(?:[-/_](?:\d\d){{1,2}})?(?!\d)", text)
    return found[0] if len(found) == 1 else None


def are_seasons(cells: list[str]) -> bool:
    """Whether cells such as 2001/02 all span two years, and so are not months."""
    found = [re.fullmatch(r"(\d{4})[-/](\d\d)", cell) for cell in cells if cell[:1].isdigit()]
    return bool(found) and all(m and (int(m[1]) + 1) % 100 == int(m[2]) for m in found)


def month_of(text: str) -> int | None:
    """The number of a month, from that number or its English name."""
    word = text.lower().rstrip(".")
    named = (n for n, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word))
    return int(word) if re.fullmatch(r"0?[1-9]|1[0-2]", word) else next(named, None)


def year_first(cells: list[str]) -> list[str]:
    """Dates with the year last or run together, written like 2020-03-15 if they read one way."""
    packed = [_PACKED.fullmatch(cell) for cell in cells if cell[:1].isdigit()]
    if packed and all(packed):
        return [_PACKED.sub(r"\1-\2-\3", cell).removesuffix("-") for cell in cells]
    found = [_YEAR_LAST.fullmatch(cell) for cell in cells]
    readings = set()
    for day, month in ((1, 2), (2, 1)):
        dates = []
        for cell, match in zip(cells, found, strict=True):
            number = match and month_of(match[month] or match[day])
            rest = f"-{match[day]}" if match and match[1] and match[2] else ""
            dates.append(f"{match[3]}-{number}{rest}" if match else cell)
        if all(
            time_of(date) is not None for date, match in zip(dates, found, strict=True) if match
        ):
            readings.add(tuple(map(time_of, dates)))
            settled = dates
    return settled if len(readings) == 1 else cells


def time_of(text: str, decimal: str = ".") -> float | None:
    """A number, the start of a period, or a date in the form 2020-03-15 or 2020-03, in years."""
    if (number := to_number(text, decimal)) is not None:
        return number
    if quarter := re.fullmatch(rf"({_YEAR})[- ]?Q([1-4])", text):
        return int(quarter[1]) + (int(quarter[2]) - 1) / 4
    date = re.fullmatch(rf"({_YEAR})[-/M](\d\d?)(?:[-/](\d\d?)(?:[ T].*)?)?", text)
    if date is None or (not date[3] and not 1 <= int(date[2]) <= 12):
        return period_of(text)
    year, month = int(date[1]), int(date[2])
    if not date[3]:
        return year + (month - 1) / 12
    try:
        day = datetime.date(year, month, int(date[3])).timetuple().tm_yday
    except ValueError:
        return None
    return year + (day - 1) / datetime.date(year, 12, 31).timetuple().tm_yday


@lru_cache(maxsize=1 << 12)
def canonical(text: str) -> str:
    """One spelling for labels that differ only in case, accents, punctuation or trailing zeros."""
    number = to_number(text)
    return repr(number) if number is not None else plain(text) + "+" * text.count("+") or text


def matching(wanted: str, labels: set[str]) -> set[str]:
    """The labels that `wanted` names: by spelling, or else as a sex or the start of a period."""
    sex, year = sex_of(wanted), to_number(wanted)
    return (
        {label for label in labels if canonical(label) == canonical(wanted)}
        or {label for label in labels if sex and sex_of(label) == sex}
        or {label for label in labels if year and period_of(label) == year}
    )


def mentions(text: str, wanted: str) -> bool:
    """Whether a title has the words of `wanted` in it, or the same sex in other words."""
    if sex := sex_of(wanted):
        return sex_in(text) == sex
    return bool(plain(wanted)) and f" {plain(wanted)} " in f" {plain(text)} "

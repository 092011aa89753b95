"""Made-up populations with known answers, and ways of writing them to a file."""

import io
import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.integrate import quad

from cohortsim.tables import TableFile

# R0 = 0.5 * 1.5 + 0.2 * 4 + 0.05 * 2, and life expectancy is the trapezoid sum.
SHREW = "age,lx,mx\n0,1,0\n1,0.5,1.5\n2,0.2,4\n3,0.05,2\n4,0,0\n"
SHREW_R0, SHREW_E0 = 1.65, 1.25

# The one real table here: Bell 1981, as given by Hamzah 1995.
POSSUMS_ALIVE = [1000, 874, 777, 738, 709, 592, 475, 426, 339, 271, 222, 154, 86, 47, 0]

SINGLE_YEARS = np.arange(101)
ABRIDGED = np.r_[0, 1, np.arange(5, 90, 5)]


def text_file(text, encoding="utf-8", name="table.csv"):
    return TableFile(name, text.encode(encoding))


def file(text):
    """From one line, with " / " between its rows."""
    return text_file(text.replace(" / ", "\n"))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    stream = io.BytesIO()
    book.save(stream)
    return TableFile("book.xlsx", stream.getvalue())


def published(path):
    """A file of real data, which is not part of the project."""
    if "COHORTSIM_DATA" not in os.environ:
        pytest.skip("COHORTSIM_DATA is not set")
    return Path(os.environ["COHORTSIM_DATA"]) / path


def human_survivorship(age, frailty=1.0):
    """A Siler curve with a life expectancy of about 80 years."""
    infant = 0.005 * -np.expm1(-7.0 * age)
    return np.exp(-frailty * (infant + 2e-4 * age + 1.5e-4 * np.expm1(0.1 * np.minimum(age, 200))))


def human(ages=SINGLE_YEARS, frailty=1.0):
    """The exact life table of that curve, with an open last class."""
    ends = np.r_[ages[1:], 140]
    alive = 1e5 * human_survivorship(ages, frailty)
    lived = 1e5 * np.array(
        [quad(human_survivorship, a, b, (frailty,))[0] for a, b in zip(ages, ends, strict=True)]
    )
    following = np.r_[alive[1:], 0]
    deaths, ahead = alive - following, np.cumsum(lived[::-1])[::-1]
    columns = {"x": ages, "n": ends - ages, "m": deaths / lived, "q": deaths / alive}
    columns |= {"a": (lived - (ends - ages) * following) / deaths, "l": alive, "d": deaths}
    return pd.DataFrame(columns | {"L": lived, "T": ahead, "e": ahead / alive})


def lines(table, template, **extra):
    """A line for each class, with the table's columns, `end` and `label` to fill in."""
    found = []
    for row in table.to_dict("records"):
        x, n = row["x"], row["n"]
        is_last = len(found) == len(table) - 1
        label = f"{x}+" if is_last else str(x) if n == 1 else f"{x}-{x + n - 1}"
        found.append(template.format(**row, label=label, end=x + n, **extra))
    return found


def joined(*parts):
    return "\n".join(part if isinstance(part, str) else "\n".join(part) for part in parts) + "\n"


def beside(*parts):
    return ["".join(cells) for cells in zip(*parts, strict=True)]

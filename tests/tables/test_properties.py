"""Whatever the numbers and however they are saved, a table is read rightly or refused."""

import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cohortsim import tables
from cohortsim.errors import InputError
from tests.tables.samples import text_file

SEEDED = settings(max_examples=60, derandomize=True, deadline=None, database=None)
READERS = [getattr(tables, name) for name in tables.__all__ if name.startswith("read_")]
CELLS = st.sampled_from(
    [
        *("age", "lx", "qx", "mx", "Lx", "ex", "deaths", "population", "year", "Male", "Total"),
        *("0", "1", "2", "0.5", "1,5", "-1", "1e99", "2020", "1-4", "<1", "5+", "NA", "4-Jan"),
        *("", '"', "births", "nx"),
    ]
)


@st.composite
def styles(draw):
    delimiter = draw(st.sampled_from([",", ";", "\t", "|", " "]))
    return {
        "delimiter": delimiter,
        "decimal": draw(st.sampled_from(".,")),
        "newline": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
        "order": draw(st.permutations(range(3))),
        "case": draw(st.sampled_from([str.upper, str.lower, str.title])),
        "above": draw(st.sampled_from([[], [["Mäuse, 2020"], []], [["Site", "North"], []]])),
        "below": draw(st.sampled_from([[], [[], ["Source: our own counts"]]])),
    }


def saved(rows, style):
    header = [style["case"](name) for name in ("age", "lx", "fecundity")]
    cells = [[f"{value:.10g}".replace(".", style["decimal"]) for value in row] for row in rows]
    table = [[row[column] for column in style["order"]] for row in (header, *cells)]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=style["delimiter"], lineterminator=style["newline"])
    writer.writerows([*style["above"], *table, *style["below"]])
    return text_file(stream.getvalue(), style["encoding"])


@SEEDED
@given(
    st.lists(
        st.tuples(st.integers(1, 8), st.integers(5, 99), st.integers(1, 500)),
        min_size=2,
        max_size=8,
    ),
    styles(),
)
def test_the_style_of_a_file_does_not_change_its_population(classes, style):
    widths, survival, young = np.array(classes).T
    ages, alive = np.r_[0, np.cumsum(widths / 2)], np.r_[1, np.cumprod(survival / 100)]
    young = np.r_[0, young / 10]
    table = tables.read_life_table(saved(zip(ages, alive, young, strict=True), style))
    assert table.survivorship(ages) == approx(alive, rel=1e-8)
    assert np.sum(alive * young * np.exp(-table.summary()["r"] * ages)) == approx(1, rel=1e-8)


@SEEDED
@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=4), max_size=6),
    st.sampled_from(",; "),
    st.binary(max_size=4),
)
@pytest.mark.filterwarnings("error")
def test_nonsense_is_refused_or_gives_finite_numbers(rows, delimiter, noise):
    data = "\n".join(map(delimiter.join, rows)).encode() + noise
    for reader in READERS:
        with contextlib.suppress(InputError):
            result = reader(tables.TableFile("table.csv", data))
            if isinstance(result, tables.Schedule | tables.Matrix):
                assert np.isfinite(result.values).all()
            elif isinstance(result, tables.LifeTable):
                assert np.isfinite([value or 0 for value in result.summary().values()]).all()

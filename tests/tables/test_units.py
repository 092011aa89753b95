"""What a header says of its numbers: their multiple, their span of time, their part of a whole."""

import io

import numpy as np
import openpyxl
import pytest
from pytest import approx

from cohortsim.errors import InputError
from cohortsim.tables import TableFile, read_census, read_life_table, read_schedule, read_series
from tests.tables.samples import SHREW_R0, file


def read(text, **options):
    return read_life_table(file(text), **options)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Fecundity (x1000)", 1e3),
        ("Fecundity (thousand eggs)", 1e3),
        ("Fecundity (1000s)", 1e3),
        ("Eggs per female ('000)", 1e3),
        ("Fecundity (millions)", 1e6),
        ("Fecundity (×10⁵)", 1e5),
        ("Fecundity per 1000", 1e-3),
    ],
)
def test_births_are_in_the_multiple_that_the_header_names(header, unit):
    life = read(f"Age,lx,{header} / 0,1,0 / 1,0.0001,10 / 2,0.00005,20")
    assert life.summary()["R0"] == approx(0.002 * unit)
    assert bool(life.doubts) == (not 1e-3 < 0.002 * unit < 1e3)


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("Age (years),Monthly survival / 0,.9 / 1,.9 / 2+,.9", -12 * np.log(0.9)),
        ("Age (months),Annual survival / 0-5,.5 / 6-11,.5 / 12+,.5", np.log(2) / 12),
        ("Age,Annual survival / 0,.5 / 0.5,.5 / 1+,.5", np.log(2)),
        ("Age (weeks),Daily probability of dying / 0,.1 / 1,.1 / 2+,.1", -7 * np.log(0.9)),
        ("Age (years),Death rate (day-1) / 0,.01 / 1,.01 / 2+,.01", 3.6525),
        ("Age,Natural mortality,Fishing mortality,Total mortality / 0,.2,.3,.5 / 1+,.2,.3,.5", 0.5),
        ("Age,M,F,Z / 0,.2,.3,.5 / 1,.2,.3,.5 / 2+,.2,.3,.5", 0.5),
        ("Age,Z / 0,.5 / 1,.5 / +gp,.5", 0.5),
    ],
)
def test_a_constant_risk_gives_its_exponential_life(text, rate):
    summary = read(text).summary()
    assert summary["life_expectancy"] == approx(1 / rate) and summary["R0"] is None


def test_daily_survival_holds_on_each_day_of_a_class():
    life = read("Age (days),Daily survival / 0-9,.9 / 10-19,.8 / 20-29,.7")
    assert life.survivorship(20) == approx(0.9**10 * 0.8**10)


@pytest.mark.parametrize(("ages", "days"), [("days: 0-4 5-9 10-14 15", 5), ("weeks: 0 1 2 3", 7)])
def test_eggs_per_day_are_laid_on_every_day_of_a_class(ages, days):
    unit, *labels = ages.replace(":", "").split()
    rows = map(",".join, zip(labels, ["1,0", ".5,2", ".2,1", "0,0"], strict=True))
    life = read(" / ".join([f"Age ({unit}),lx,Eggs per female per day", *rows]))
    assert life.summary()["R0"] == approx(days * (2 * 0.35 + 1 * 0.1))


def test_one_years_risk_at_every_fifth_age_is_doubted():
    rows = [f"{age},{1e-4 * np.exp(0.08 * age):.6f}" for age in range(0, 105, 5)]
    life = read(" / ".join(["Age,Probability of dying within one year", *rows]))
    assert life.survivorship(5) == approx((1 - 1e-4) ** 5) and "too long" in life.doubts[0]


@pytest.mark.parametrize("fishing", ["Fishing mortality", "F"])
def test_parts_of_mortality_without_their_total_are_asked_about(fishing):
    text = f"Age,{fishing},Natural mortality / 0,.3,.2 / 1,.3,.2 / 2+,.3,.2"
    with pytest.raises(InputError, match="each a part of mortality"):
        read(text)
    summary = read(text, columns={"death_rate": 3}).summary()
    assert summary["life_expectancy"] == approx(5) and summary["R0"] is None


def test_the_number_at_risk_is_heads_at_the_start_of_a_class():
    life = read("Age,Number at risk,Deaths / 0,100,10 / 1,80,20 / 2,40,20 / 3,10,10")
    assert life.survivorship(np.arange(1, 5)) == approx([0.9, 0.675, 0.3375, 0])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("{} (SE)", "{} (0.02)"),
        ("{} ± SD", "{} ± 0.1"),
        ("{} (95% CI)", "{} (0.10–0.55)"),
        ("{}", "{} (0)"),
        ("{}", "{}×10⁰"),
    ],
)
def test_errors_and_intervals_after_values_are_passed_over(header, form):
    rows = [(0.5, 0), (0.4, 1.5), (0.25, 4), (0, 2)]
    lines = [f"{age},{form.format(p)},{form.format(m)}" for age, (p, m) in enumerate(rows)]
    head = f"Age,{header.format('Survival')},{header.format('Fecundity')}"
    assert read(" / ".join([head, *lines])).summary()["R0"] == approx(SHREW_R0)


@pytest.mark.parametrize(("style", "factor"), [("0%", 1), ("0.0 %", 1), ('0"%"', 100), ("0", 100)])
def test_cells_shown_in_percent_are_divided_once(style, factor):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Age", "Mortality (%)", "Fecundity"])
    for age, (q, m) in enumerate([(0.5, 0), (0.6, 1.5), (0.75, 4), (0.9, 2)]):
        book.active.append([age, q * factor, m])
        book.active.cell(age + 2, 2).number_format = style
    book.save(stream)
    life = read_life_table(TableFile("book.xlsx", stream.getvalue()))
    assert life.summary()["R0"] == approx(SHREW_R0)


GROUPS = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
RATES = np.array([0.02, 0.08, 0.12, 0.1, 0.05, 0.01, 0.001])


def of_women(header, *columns):
    rows = (
        ",".join([age, *(f"{x:g}" for x in row)])
        for age, *row in zip(GROUPS, *columns, strict=True)
    )
    return " / ".join([f"Age,{header}", *rows])


@pytest.mark.parametrize(
    ("header", "women"),
    [
        ("Women,Births", 1e5),
        ("Number of women,Number of births", 1e5),
        ("Women (thousands),Births", 100),
    ],
)
@pytest.mark.parametrize("alive", [0.8, 80_000])
def test_a_worksheet_of_net_reproduction_counts_survival_from_birth(header, women, alive):
    counts = [np.full(7, women), 1e5 * RATES]
    life = read(of_women(f"{header},lx", *counts, alive * (1 - 1e-4 * np.arange(7))))
    assert life.summary()["R0"] == approx(0.8 * 5 * RATES.sum(), rel=1e-3) and not life.doubts
    assert read_schedule(file(of_women(header, *counts)))(np.array([22, 52])) == approx([0.08, 0])


def test_growth_from_a_table_without_its_first_ages_is_doubted():
    assert "before age 1" in read("age,lx,mx / 1,874,0 / 2,400,3 / 3,0,0").doubts[0]


@pytest.mark.parametrize(
    ("header", "values", "cause"),
    [
        ("Live births", 1e5 * RATES, "all the births"),
        ("PASFR", 100 * RATES / RATES.sum(), "shares"),
    ],
)
def test_counts_and_shares_of_births_are_no_rates(header, values, cause):
    with pytest.raises(InputError, match=cause):
        read_schedule(file(of_women(header, values)))
    scale = RATES[1] / values[1]
    assert read_schedule(file(of_women(header, values)), scale=scale)(22) == approx(0.08, rel=1e-5)


@pytest.mark.parametrize("row", ["999,30", "Median age (years),38.2", "SD,3.3", "GFR,55"])
def test_a_row_that_sums_up_a_census_is_left_out(row):
    census = read_census(file(f"AGE,Population / 0,10 / 1,10 / 2,10 / {row}"))
    assert census.values[0] @ np.diff(census.ages) == approx(30)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("Year,Week,deer / 2001,1,5 / 2001,2,6 / 2002,1,7", [0, 7 / 365, 1]),
        ("Year,Quarter,deer / 2001,Q1,5 / 2001,Q3,6 / 2002,Q1,7", [0, 0.5, 1]),
        ("Year,Day of year,deer / 2001,1,5 / 2001,74,6 / 2002,1,7", [0, 0.2, 1]),
        ("Date,deer / 200101,5 / 200107,6 / 200201,7", [0, 0.5, 1]),
        ("Date,deer / 20010101,5 / 20010315,6 / 20020101,7", [0, 0.2, 1]),
    ],
)
def test_parts_of_a_year_belong_to_the_time(text, times):
    series = read_series(file(text))
    assert list(series) == ["time", "deer"] and list(series["time"] - 2001) == approx(times)


def test_a_weevils_eggs_are_no_death_rate_per_thousand():
    alive, eggs = [0.87, 0.83, 0.81, 0.8, 0.79, 0.77], [20, 23, 15, 12.5, 12.5, 14]
    rows = [f"{4.5 + week},{alive[week]},{eggs[week]}" for week in range(6)]
    assert read(" / ".join(["x,lx,mx", *rows])).summary()["R0"] == approx(np.dot(alive, eggs))

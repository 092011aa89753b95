"""What the columns of a life table mean, and what follows from them."""

# ruff: noqa: E501 (a file to a line)

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from cohortsim.tables import read_life_table
from tests.tables.samples import SHREW, SHREW_E0, SHREW_R0, file, workbook


def read(text, **options):
    return read_life_table(file(text), **options)


def noted(table, words):
    return any(words in note for note in table.notes)


@pytest.mark.parametrize(
    "text",
    [
        SHREW,
        "x,l(x),b(x) / 0,1000,0 / 1,500,1.5 / 2,200,4 / 3,50,2",
        "Age (yr),Survivorship,Fecundity / 0,100%,- / 1,50%,1.5 / 2,20%,4 / 3,5%,2",
        "age,S(x),m_x / 0,240, / 1,120,1.5 / 2,48,4 / 3,12,2 / 4,0,",
        "age,sx,fx / 0,0.5,0 / 1,0.4,1.5 / 2,0.25,4 / 3,0,2",
        "age,px,mx / 0,0.5,0 / 1,0.4,1.5 / 2,0.25,4 / 3,,2",
        "age,qx,fertility / 0,0.5,0 / 1,0.6,1.5 / 2,0.75,4 / 3,1,2",
        "age,1000qx,mx / 0,500,0 / 1,600,1.5 / 2,750,4 / 3,1000,2",
        "age,mortality rate,mx / 0,0.5,0 / 1,0.6,1.5 / 2,0.75,4 / 3,1,2",
        "Age at death,dx,mx / 0-1,10,0 / 1-2,6,1.5 / 2-3,3,4 / 3-4,1,2",
        "x,ax,lx,dx,qx,kx,Fx,mx,lxmx / 0,240,1,.5,.5,.3,0,0,0 / 1,120,.5,.3,.6,.4,180,1.5,.75 / 2,48,.2,.15,.75,.6,192,4,.8 / 3,12,.05,.05,1,,24,2,.1",
        "x,lx,log(lx),mx,lx*mx,x lx mx / 0,1,0,0,0,0 / 1,.5,-.3,1.5,.75,.75 / 2,.2,-.7,4,.8,1.6 / 3,.05,-1.3,2,.1,.3 / ,,,,1.65,2.65 / ,,,R0 =,1.65,",
        "x,nx,qx,Lx,Tx,ex,mx / 0,20,.5,15,25,1.25,0 / 1,10,.6,7,10,1,1.5 / 2,4,.75,2.5,3,.75,4 / 3,1,1,.5,.5,.5,2 / 4,0,#DIV/0!,0,0,#DIV/0!,0",
        "Year,Number alive,Offspring per female / 0,20,0 / 1,10,1.5 / 2,4,4 / 3,1,2 / Total,35,7.5",
        "Year,Age,N,mx / 1978,0,20,0 / 1979,1,10,1.5 / 1980,2,4,4 / 1981,3,1,2",
        "Age,Number of animals,Female lambs per ewe / 0,20,0 / 1,10,1.5 / 2,4,4 / 3,1,2",
        "Age,lx,Calves per 100 cows / 0,1,0 / 1,.5,150 / 2,.2,400 / 3,.05,200",
        "Age,lx,Young per year / 0,1,0 / 1,.5,1.5 / 2,.2,4 / 3,.05,2",
        "$x$,$l_x$,$f_x$ / 0,1,0 / 1,.5,1.5 / 2,.2,4 / 3,.05,2",
        "Age,Survival,Births / 0,1,0 / 1,.5,1.5 / 2,.2,4 / 3,.05,2",
        "Age,Number alive,Death rate,Seeds/plant / 0,20,.5,0 / 1,10,.6,1.5 / 2,4,.75,4 / 3,1,1,2",
        "Table:,7 / Rows:,4 / x,lx,F / 0......,1,0 / 1......,.5,1.5 / 2......,.2,4 / 3......,.05,2",
        "age,0,1,2,3 / lx,1,0.5,0.2,0.05 / mx,0,1.5,4,2",
        '"","age","lx","mx" / "1",0,1,0 / "2",1,0.5,1.5 / "3",2,0.2,4 / "4",3,0.05,2',
        '"age" "lx" "mx" / "1" 0 1 0 / "2" 1 0.5 1.5 / "3" 2 0.2 4 / "4" 3 0.05 2',
        "# shrews, 2019 / # age lx mx / 0 1 0 / 1 5e-1 1.5 / 2 2e-1 4 / 3 5e-2 2",
        "Age class   Number alive   Fecundity / 0 years             20 / 1 year              10         1.5 / 2 years              4           4 / 3 years              1           2",
        "| age | lx | mx | / |---|---|---| / | 0 | 1 | 0 | / | 1 | .5 | 1.5 | / | 2 | .2 | 4 | / | 3 | .05 | 2 |",
        "sep=; / Exported;2024-01-05 / Rows;4 / age;nx;mx / (years);(count);(daughters) / 0;2.000;0 / 1;1.000;1,5 / ;; / 2;400;4 / 3;100;2 / 1;Counted in May",
        'age,lₓ,mₓ,remark / ０,1,0,born / 1,0.5,1.5,5" long / wet year,see text / 2,0.2,4, / 3,0.05,2,',
        "x,lx,dx,mx / A,1,2,3 / 0,20,10,0 / 1,10,6,1.5 / 2,4,3,4 / 3,1,1,2",
        "x,Nx,Bx,lx,mx / 0,240,0,1,0 / 1,120,180,.5,1.5 / 2,48,192,.2,4 / 3,12,24,.05,2",
        "Age,Survivors,Total offspring / 0,240,0 / 1,120,180 / 2,48,192 / 3,12,24",
        "age,lx,Net fecundity,Gross fecundity / 0,1,0,0 / 1,.5,.75,1.5 / 2,.2,.8,4 / 3,.05,.1,2",
        "Age,Proportion surviving to next age,Fecundity / 0,.5,0 / 1,.4,1.5 / 2,.25,4 / 3,0,2",
        "age,lx,px,mx / 0,1,,0 / 1,.5,.5,1.5 / 2,.2,.4,4 / 3,.05,.25,2",
        "age,nx,dx,mx / 0,240,0,0 / 1,120,120,1.5 / 2,48,72,4 / 3,12,36,2 / 4,0,12,0",
        "age,lx,mx,,year,N / 0,1,0,,0,10 / 1,.5,1.5,,1,14 / 2,.2,4,,2,20 / 3,.05,2,,3,28 / ,,,,4,39",
        "age,lx,mx / age0,1,0 / age1,.5,1.5 / age2,.2,4 / age3,.05,2",
        "age,lx,mx / 0+,1,0 / 1+,.5,1.5 / 2+,.2,4 / 3+,.05,2",
        "a,l(a),m(a) / 0,1,0 / 1,.5,1.5 ± 0.2 / 2,.2,4 (1.1) / 3,.05,2",
        "age,Ix,mx / Calf,1,0 / Yearling,.5,1.5 / 2,.2,4 / 3,.05,2",
        "age,lx,mx,,R0,1.65 / 0,1,0,,T,1.6 / 1,.5,1.5,,, / 2,.2,4,,, / 3,.05,2,,,",
        "x,lx,dx,mx / 1,2,3,4 / 0,20,10,0 / 1,10,6,1.5 / 2,4,3,4 / 3,1,1,2",
    ],
)
def test_every_spelling_of_a_table_gives_the_same_population(text):
    summary = read(text).summary()
    assert (summary["R0"], summary["life_expectancy"]) == approx((SHREW_R0, SHREW_E0), rel=1e-12)
    assert np.polyval([0.1, 0.8, 0.75, -1], 1 / summary["lambda"]) == approx(0, abs=1e-12)
    assert summary["generation_time"] == approx(2.65 / 1.65)


@pytest.mark.parametrize(
    "text",
    [
        "Age,Annual survival,Calves per cow / 0,.5,0 / 1-3,.8,1 / 4-5,.5,2",
        "Age,Yearly mortality (%),Fecundity / 0,50,0 / 1-3,20,1 / 4-5,50,2",
        "Age,Mortality per year,Fecundity / 0,50%,0 / 1-3,20%,1 / 4-5,50%,2",
    ],
)
def test_yearly_rates_hold_in_each_year_of_a_wide_class(text):
    table = read(text)
    assert table.summary()["R0"] == approx(0.5 + 0.4 + 0.32 + 2 * (0.256 + 0.128))
    assert not table.doubts


def test_rates_that_may_be_yearly_and_adults_who_breed_once_are_doubted_until_settled():
    wide = "Age,Survival,Fecundity / 0,.5,0 / 1-3,.8,1 / 4-5,.5,2"
    assert "annual" in read(wide).doubts[0] and not read(wide, columns={"px": 2}).doubts
    adults = "Age,Annual survival,Fecundity / 0,.5,0 / 1-2,.8,0 / 3+,.9,1"
    assert "breed only once" in read(adults).doubts[0]
    settled = read(adults, last_class="open")
    assert not settled.doubts and settled.summary()["R0"] == approx(0.32 / (1 - 0.9))


def test_a_workbook_may_have_a_cover_and_numbers_as_text():
    rows = [[], [None, "Shrews"], [None, "age", "lx", "mx"], [None, 0, 1, 0], [None, 1, 0.5, "1,5"]]
    book = workbook(Cover=[["By us", 2020]], Data=[*rows, [None, 2, 0.2, 4], [None, 3, 0.05, 2]])
    assert read_life_table(book).summary()["R0"] == approx(SHREW_R0)


@pytest.mark.parametrize(
    "columns", [{"age": "k", "lx": "u", "fecundity": "v"}, {"age": 1, "lx": "B", "fecundity": 3}]
)
def test_columns_can_be_given_roles_by_name_number_or_letter(columns):
    table = read(SHREW.replace("age,lx,mx", "k,u,v"), columns=columns)
    assert table.summary()["R0"] == approx(SHREW_R0)


def test_a_table_without_a_header_is_read_by_numbers():
    table = read(SHREW.partition("\n")[2], columns={"age": 1, "lx": 2, "fecundity": 3})
    assert table.summary()["R0"] == approx(SHREW_R0)


def test_scenarios_of_fecundity_share_one_survivorship():
    text = "age,lx,mx_low,mx_high / 0,1,0,0 / 1,0.5,1,3 / 2,0,0,0"
    assert read(text, select={"group": "high"}).summary()["R0"] == 1.5
    assert read(text, columns={"fecundity": "mx_low"}).summary()["R0"] == 0.5


def test_mx_is_a_death_rate_when_it_agrees_with_survivorship():
    table = read("age,lx,mx / 0,1,0.667 / 1,0.5,0.857 / 2,0.2,1.2 / 3,0.05,2")
    assert table.summary()["R0"] is None and noted(table, "not fecundity")


def test_mx_may_be_the_share_who_die():
    table = read("age,lx,mx / 0,1,0.5 / 1,0.5,0.6 / 2,0.2,0.75 / 3,0.05,1")
    assert list(table.summary().values()) == [None] * 4 + [approx(SHREW_E0)]


@pytest.mark.parametrize("name", ["Count", "n", "Number of skulls", "ewes"])
def test_counts_by_age_at_death_are_deaths(name):
    table = read(f"Age at death,{name} / 0,10 / 1,6 / 2,3 / 3,1")
    assert table.summary()["life_expectancy"] == approx(SHREW_E0)


def test_the_most_precise_column_is_used():
    table = read("age,lx,qx,mx / 0,1,0.9876,0 / 1,0.01,0.7512,0 / 2,0.00,1,1000")
    assert table.summary()["R0"] == approx(1000 * 0.0124 * 0.2488)


def test_two_columns_outvote_a_third():
    table = read("age,lx,qx,dx / 0,1000,0.5,500 / 1,400,0.6,300 / 2,200,1,200")
    assert table.survivorship(1) == approx(0.5) and noted(table, "disagree")


def test_an_open_class_with_death_rate_one_half_leaves_two_years():
    table = read("age,death_rate / 0-9,0.1 / 10+,0.5")
    assert table.max_age == np.inf
    assert table.frame()["ex"].iloc[-1] == approx(2)
    assert table.summary()["life_expectancy"] == approx(10 * (1 - 1 / np.e) + 2 / np.e)


def test_an_open_class_without_a_rate_takes_the_one_before():
    table = read("age,lx / 0,1 / 1,0.8 / 2,0.4")
    assert table.survivorship(5) == approx(0.05) and noted(table, "ends with survivors")
    assert read("age,lx / 0,1 / 1,0.8 / 2,0.4", last_class="closed").max_age == 3


def test_pulses_end_at_the_last_age_unless_the_class_is_opened():
    text = "age,px,mx / 0,0.5,0 / 1,0.8,2"
    assert (read(text).summary()["R0"], read(text).max_age) == (1, 2)
    assert read(text, last_class="open").summary()["lambda"] == approx(1.8)  # adults: 0.8 + 2 * 0.5


def test_a_species_that_breeds_once_at_its_last_age_persists():
    table = read("age,lx,mx / 0,1,0 / 1,0.5,0 / 2,0.1,10")
    assert table.summary()["r"] == approx(0, abs=1e-14)
    assert table.birth_counts @ table.survivorship(table.birth_ages) == approx(1)


def test_births_at_age_zero_are_carried_by_the_later_pulses():
    table = read("age,lx,fecundity / 0,1,0.2 / 1,0.5,3")
    assert table.summary()["lambda"] == approx(1.5 / 0.8)
    assert (list(table.birth_ages), table.birth_counts[0] * 0.5) == ([1], approx(1.5 / 0.8))


def test_constant_rates_give_the_growth_of_malthus():
    summary = read("age,death_rate,asfr / 0,0.2,0.5 / 1+,0.2,0.5").summary()
    assert list(summary.values()) == approx([2.5, 0.3, np.exp(0.3), 5, 5], rel=1e-12)
    assert read("age,death_rate,asfr / 0+,0.5,0.01").summary()["r"] == approx(-0.49)


@pytest.mark.parametrize("within", ["linear", "constant"])
def test_the_summary_follows_from_the_schedules_that_are_simulated(within):
    table = read(SHREW, breeding="flow", within=within)
    summary = table.summary()

    def integral(function, end=4):
        return quad(function, 0, end, points=[1, 2, 3][: int(end)])[0]

    def births(age):
        return table.survivorship(age) * table.fertility(age) * np.exp(-summary["r"] * age)

    assert table.survivorship(2.5) == approx(np.exp(-integral(table.mortality, 2.5)))
    assert table.survivorship(0.5) == approx(0.75 if within == "linear" else np.sqrt(0.5))
    assert integral(table.survivorship) == approx(summary["life_expectancy"])
    assert integral(births) == approx(1)


def test_fertility_rates_are_per_year_and_fecundity_per_class():
    text = "age,lx,{} / 0,1,0 / 5,1,0.2 / 10,1,0 / 15,0,0"
    assert read(text.format("asfr")).summary()["R0"] == approx(1)
    assert read(text.format("asfr"), breeding="pulse", daughters=0.5).summary()["R0"] == approx(0.5)
    assert read(text.format("bx"), breeding="flow").summary()["R0"] == approx(0.2)


def test_a_table_of_women_to_fifty_gives_growth_but_no_life_expectancy():
    rows = [f"{age},{490_000 - 100 * age},{0.03 * (age >= 15)}" for age in range(0, 50, 5)]
    summary = read(" / ".join(["age,nLx,nFx", *rows])).summary()
    assert summary["R0"] == approx(7 * 4.87 * 0.03, rel=1e-3)
    assert summary["life_expectancy"] is None


def test_a_late_start_is_noticed():
    table = read("age,lx / 2,1000 / 3,500 / 4,0")
    assert table.summary()["life_expectancy"] == approx(1) and table.survivorship(2) == 1
    assert noted(table, "starts at age 2")
    assert read("age,lx / 2,0.8 / 3,0.4 / 4,0").survivorship(3) == approx(0.4)


def test_the_oldest_classes_are_pooled_until_they_have_deaths_and_people():
    table = read("age,deaths,population / 0,10,100 / 1,3,8 / 2,0,2 / 3,0,0")
    assert list(table.mortality.ages) == [0, 1, np.inf] and noted(table, "pooled")
    assert list(table.mortality.values[0]) == approx([0.1, 0.3])


def test_ax_places_the_deaths_in_their_class():
    table = read("age,qx,ax / 0,0.5,0.4 / 1,0.5,0.55 / 2,1,0.5")
    assert list(table.frame()["Lx"]) == approx([0.7, 0.25 + 0.25 * 0.55, 0.125])


def test_ages_in_months_and_years_become_years():
    table = read("age,lx / 0 months,1 / 6 months,0.5 / 1 year,0.25 / 2 years,0")
    assert list(table.mortality.ages) == [0, 0.5, 1, 2]


@pytest.mark.parametrize(
    ("ages", "years"),
    [
        (["0", "6 months", "1 year", "2 years"], [0, 0.5, 1, 2]),
        (["0", "12 months", "24 months", "3 years"], [0, 1, 2, 3]),
        (["<1 year", "1 year", "18 months", "2 years"], [0, 1, 1.5, 2]),
    ],
)
def test_a_row_in_months_is_kept_unless_year_0_has_a_row_that_holds_it(ages, years):
    rows = (f"{age},{alive}" for age, alive in zip(ages, [1, 0.7, 0.25, 0], strict=True))
    table = read(" / ".join(["age,lx", *rows]))
    assert list(table.survivorship(np.array(years))) == approx([1, 0.7, 0.25, 0])

"""One made-up human population, laid out as each statistical office would, has one life expectancy."""

# ruff: noqa: E501 (a file to a line)

import re

import numpy as np
import pytest
from pytest import approx

from cohortsim import Population, Scenario, Stock
from cohortsim.errors import InputError
from cohortsim.tables import read_life_table, read_mortality
from cohortsim.tables.hazard import years_lived
from tests.tables.samples import ABRIDGED, beside, human, joined, lines, text_file, workbook

WOMEN, MEN = human(), human(frailty=1.6)
GROUPED, GROUPED_MEN = human(ABRIDGED), human(ABRIDGED, frailty=1.6)
TO_100 = human(np.r_[0, 1, np.arange(5, 105, 5)])
COUNTED = WOMEN.assign(P=(3 + np.sin(WOMEN["x"] / 9)) * WOMEN["L"], D=lambda t: t["P"] * t["m"])
E0, MEN_E0 = WOMEN["e"][0], MEN["e"][0]
FEMALE = {"select": {"sex": "female"}}

HMD = (
    "  {year}  {label:>8}  {m:10.5f} {q:8.5f} {a:5.2f} {l:7.0f} {d:7.0f} {L:7.0f} {T:8.0f} {e:6.2f}"
)
HMD_HEADER = "  Year       Age          mx       qx    ax      lx      dx      Lx       Tx     ex"
ONS = "{x},{m:.6f},{q:.6f},{l:.1f},{d:.1f},{e:.2f}"
SSA = ',{q:.6f},"{l:,.0f}",{e:.2f}'
WHO = {
    "nMx - age-specific death rate between ages x and x+n": "{m:.3f}",
    "nqx - probability of dying between ages x and x+n": "{q:.3f}",
    "lx - number of people left alive at age x": "{l:.0f}",
    "ndx - number of people dying between ages x and x+n": "{d:.0f}",
    "nLx - person-years lived between ages x and x+n": "{L:.0f}",
    "Tx - person-years lived above age x": "{T:.0f}",
    "ex - expectation of life at age x": "{e:.1f}",
}
EUROSTAT = {
    "DEATHRATE": "{m:.5f}",
    "LIFEXP": "{e:.1f}",
    "PROBDEATH": "{q:.5f}",
    "SURVIVORS": "{l:.0f}",
}


def who():
    rows = [
        beside(
            lines(GROUPED, f'"{name}"," {{label}} years"'),
            lines(GROUPED_MEN, "," + cell),
            lines(GROUPED, "," + cell),
        )
        for name, cell in WHO.items()
    ]
    text = joined(',," 2019"," 2019"', "Indicator,Age Group, Male, Female", *rows)
    return text.replace(" 0 years", "&lt;1 year")


def eurostat():
    rows = [
        row
        for name, cell in EUROSTAT.items()
        for row in beside(
            lines(MEN, f"A,{name},F,Y{{label}},XX\t: \t{cell} "), lines(WOMEN, f"\t{cell} ep")
        )
    ]
    text = joined("freq,indic_de,sex,age,geo\\TIME_PERIOD\t1999 \t2000 \t2001 ", sorted(rows))
    return text.replace("Y0,", "Y_LT1,").replace("Y100+", "Y_GE100")


def japan():
    weeks = ["0 週,0.0007,100000,70,1917", "1,0.0001,99930,10,1916", "2 月,0.0001,99900,10,8300"]
    years = lines(WOMEN, "{x},{q:.5f},{l:.0f},{d:.0f},{L:.0f}")
    years[0], years[-1] = "0 年" + years[0][1:], years[-1].replace("100,", "100～,", 1)
    return joined(
        "簡易生命表（女）", "年齢,死亡率,生存数,死亡数,定常人口", "x,nqx,lx,ndx,nLx", weeks, years
    )


def commutation():
    table = WOMEN.assign(D=WOMEN["l"] / 1.03 ** WOMEN["x"], C=WOMEN["d"] / 1.03 ** (WOMEN["x"] + 1))
    table = table.assign(N=table["D"][::-1].cumsum(), M=table["C"][::-1].cumsum())
    table = table.assign(A=table["M"] / table["D"], annuity=table["N"] / table["D"])
    row = "2017,{x},{q:.6f},{l:.0f},{d:.0f},{L:.0f},{T:.0f},{e:.2f},{D:.0f},{M:.0f},{A:.4f},{N:.0f},{annuity:.4f},{annuity:.2f}"
    header = "Year,x,q(x),l(x),d(x),L(x),T(x),e(x),D(x),M(x),A(x),N(x),a(x),12a(x)"
    return table, joined(
        "Period life table", "at 3 percent interest", ",,,,,,,o,,,,,,", header, lines(table, row)
    )


def german_numbers(text):
    return text.translate(str.maketrans(",.", ".,"))


LAYOUTS = {
    "mortality database": (joined("Utopia, Life tables (period 1x1), Females", "", HMD_HEADER, lines(MEN, HMD, year=1990), lines(WOMEN, HMD, year=1991)), {"select": {"year": 1991, "sex": "female"}}),
    "mortality database, abridged": (joined(HMD_HEADER, lines(GROUPED, HMD, year="1990-1994")), {}),
    "headers in capitals": (joined(HMD_HEADER.upper(), lines(GROUPED, HMD, year=1990)), {}),
    "headers in lower case": (joined(HMD_HEADER.lower(), lines(GROUPED, HMD, year=1990)), {}),
    "rates by sex under a title": (joined("Utopia, Death rates (period 1x1)", "", "  Year    Age     Female       Male", beside(lines(WOMEN, "  2000 {label:>6}   {m:.6f}"), lines(MEN, "   {m:.6f}"))), FEMALE),
    "sexes side by side with their own ages": (joined("National life tables", "", "Males,,,,,,,Females,,,,,", "age,mx,qx,lx,dx,ex,,age,mx,qx,lx,dx,ex", beside(lines(MEN, ONS + ",,"), lines(WOMEN, ONS))), FEMALE),
    "sexes centred over their columns": (joined(",,Male,,,Female,", "Exact age,Death probability a,Number of lives b,Life expectancy,Death probability a,Number of lives b,Life expectancy", beside(lines(MEN, "{x}" + SSA), lines(WOMEN, SSA)), "a Probability of dying within one year."), FEMALE),
    "sexes in the names": (joined("age,male_qx,female_qx,male_ex,female_ex", beside(lines(MEN, "{x},{q:.6f}"), lines(WOMEN, ",{q:.6f}"), lines(MEN, ",{e:.2f}"), lines(WOMEN, ",{e:.2f}"))), FEMALE),
    "measures over sexes": (joined("Age,Deaths,,Population,", ",M,F,M,F", beside(lines(MEN, "{label},{d:.0f}"), lines(WOMEN, ",{d:.0f}"), lines(MEN, ",{L:.0f}"), lines(WOMEN, ",{L:.0f}"))), FEMALE),
    "sexes under captions": (joined("age,qx", "Men,", lines(MEN, "{x},{q:.6f}"), "Women,", lines(WOMEN, "{x},{q:.6f}")), FEMALE),
    "sexes under headers of their own": (joined("Table 1. Males", "age,lx", lines(MEN, "{x},{l:.0f}"), "", "Table 2. Females", "age,lx", lines(WOMEN, "{x},{l:.0f}")), FEMALE),
    "sex only on its first row": (joined("sex,age,lx", "M" + joined(lines(MEN, ",{x},{l:.0f}")) + "F" + joined(lines(WOMEN, ",{x},{l:.0f}"))), FEMALE),
    "sexes alternating": (joined("age,sex,qx", beside(lines(MEN, "{x},1,{q:.6f}\n"), lines(WOMEN, "{x},2,{q:.6f}"))), {"select": {"sex": 2}}),
    "continued to the right": (joined("x,lx,x,lx", beside(lines(WOMEN, "{x},{l:.0f}")[:51], [*lines(WOMEN, ",{x},{l:.0f}")[51:], ",,"])), {}),
    "continued on the next page": (joined("x  lx", lines(WOMEN, "{x}  {l:.0f}")[:50], "", "Continued", "x  lx", lines(WOMEN, "{x}  {l:.0f}")[50:]), {}),
    "years across the columns": (joined("Probability of dying", "Age,2000,2010", beside(lines(MEN, "{x},{q:.6f}"), lines(WOMEN, ",{q:.6f}"))), {"select": {"year": 2010}}),
    "ages across the columns": (joined("Year," + ",".join(map(str, WOMEN["x"])), "2000" + "".join(lines(MEN, ",{q:.6f}")), "2010" + "".join(lines(WOMEN, ",{q:.6f}"))), {"select": {"year": 2010}, "columns": {"qx": "value"}}),
    "a column that names the measure": (who(), FEMALE),
    "keys packed into one cell": (eurostat(), {"select": {"year": 2001}}),
    "weeks and months before the years": (japan(), {}),
    "commutation functions": (commutation()[1], {}),
    "an annuity called a(x)": (joined("x,l(x),a(x),M(x)", lines(commutation()[0], "{x},{l:.0f},{annuity:.4f},{M:.1f}")), {}),
    "headers in sentences": (joined('Age (years),Probability of dying between ages x and x + 1,Number surviving to age x,Number dying between ages x and x + 1,Person-years lived between ages x and x + 1,Total number of person-years lived above age x,Expectation of life at age x', lines(WOMEN, '{x}–{end},{q:.6f},"{l:,.0f}","{d:,.0f}","{L:,.0f}","{T:,.0f}",{e:.1f}')), {}),
    "the UN's spreadsheet": (joined('Age (x),Age interval (n),"Central death rate m(x,n)","Probability of dying q(x,n)",Number of survivors l(x),"Number of person-years lived L(x,n)","Survival ratio S(x,n)",Expectation of life e(x),"Average number of years lived a(x,n)"', lines(GROUPED, "{x},{n},{m:.6f},{q:.6f},{l:.0f},{L:.0f},0.99,{e:.2f},{a:.2f}")).replace("85,55,", "85,-1,"), {}),
    "the UN's database": (joined("LocID,Location,Time,MidPeriod,SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,mx,qx,lx,Sx,ex", lines(TO_100.assign(S=TO_100["L"].shift(-1).fillna(0) / TO_100["L"] * TO_100["n"] / 5), "4,Utopia,2020,2020.5,2,Female,{label},{x},{n},{m:.6f},{q:.6f},{l:.1f},{S:.5f},{e:.3f}")), {}),
    "abridged rates alone": (joined("age,nMx", lines(GROUPED, "{label},{m:.6f}")), {}),
    "abridged survivors alone": (joined("age,lx", lines(TO_100, "{label},{l:.0f}")), {}),
    "abridged person-years alone": (joined("age,nLx", lines(TO_100, "{x},{L:.0f}")), {}),
    "rates and ax": (joined("x,n,nmx,nax", lines(GROUPED, "{x},{n},{m:.6f},{a:.3f}")), {}),
    "rates per 1,000 by the header": (joined('age,"Death rate per 1,000"', lines(GROUPED.assign(m=1e3 * GROUPED["m"]), "{label},{m:.3f}")), {}),
    "rates per 100,000 unannounced": (joined("age,death rate", lines(GROUPED.assign(m=1e5 * GROUPED["m"]), "{label},{m:.1f}")), {}),
    "probabilities per 1,000 unannounced": (joined("age,qx", lines(WOMEN.assign(q=1e3 * WOMEN["q"]), "{x},{q:.3f}")[:-1]), {}),
    "thousands points": (joined("Edad;Supervivientes;Esperanza de vida", map(german_numbers, lines(WOMEN, "{x} años;{l:,.0f};{e:.2f}"))), {}),
    "French": (joined("Âge;Quotient de mortalité pour 100 000;Survivants", lines(WOMEN.assign(q=1e5 * WOMEN["q"]), "{x};{q:.0f};{l:_.0f}")).replace("_", "\u202f"), {}),
    "an unknown language": (re.sub(r"(\d)\+", r"\1 ja vanemad", joined("Vanus,mx", lines(GROUPED, "{label},{m:.6f}"))), {}),
    "sums among the ages": (joined("age,death rate", "All ages,0.012", "0-4,0.001", lines(GROUPED, "{label},{m:.6f}"), "65+,0.05", "Not stated,0"), {}),
    "population as Px beside the life table": (joined("Age,Px,Dx,qx,lx,dx,ex", lines(COUNTED, "{x},{P:.0f},{D:.0f},{q:.6f},{l:.0f},{d:.0f},{e:.2f}")), {}),
    "population as nPx": (joined("x,nPx,nDx", lines(COUNTED, "{x},{P:.0f},{D:.0f}")), {}),
    "population as Kx": (joined("x,Kx,Dx", lines(COUNTED, "{x},{P:.0f},{D:.0f}")), {}),
    "population in thousands": (joined("age,deaths,Population ('000)", lines(COUNTED.assign(P=COUNTED["P"] / 1e3), "{x},{D:.0f},{P:.3f}")), {}),
    "deaths per 1,000 beside a population": (joined("age,Deaths per 1000,Population", lines(GROUPED.assign(m=1e3 * GROUPED["m"]), "{label},{m:.3f},{L:.0f}")), {}),
    "a risk in percent": (joined("age,Risk of death (%)", lines(WOMEN.assign(q=100 * WOMEN["q"]), "{x},{q:.4f}")), {}),
    "sexes as last letters": (joined("age,qxM,qxF", beside(lines(MEN, "{x},{q:.6f}"), lines(WOMEN, ",{q:.6f}"))), FEMALE),
    "every fifth row of a full table": (joined("age,qx,lx,ex", lines(WOMEN[::5], "{x},{q:.6f},{l:.0f},{e:.2f}")), {}),
    "wide groups": (joined("age,mx", lines(human(np.r_[0, 1, 5, 15, 25, 45, 65, 75, 85]), "{label},{m:.6f}")), {}),
    "columns numbered in brackets, by a spreadsheet": (joined("Age,qx,lx,ex", "-1,-2,-3,-4", lines(WOMEN, "{x},{q:.6f},{l:.0f},{e:.2f}")), {}),
    "Portuguese": (joined("Idades (X);Óbitos D (X, N);l ( X );L (X, N);E(X)", lines(WOMEN, "{x};{d:.0f};{l:.0f};{L:.0f};{e:.1f}")), {}),
    "survivors in an unknown language": (joined("Vanus,Ellujääjad", lines(WOMEN, "{x},{l:.0f}")), {}),
    "oldest first": (joined("age,lx", lines(WOMEN, "{label},{l:.0f}")[::-1]), {}),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_life_expectancy_is_right_to_a_twentieth_of_a_year(layout):
    text, options = LAYOUTS[layout]
    summary = read_life_table(text_file(text), **options).summary()
    assert summary["life_expectancy"] == approx(E0, abs=0.05)
    assert summary["R0"] is None


@pytest.mark.parametrize(
    ("encoding", "header", "women", "men"),
    [
        ("cp932", "性別,年齢,生存数", "女", "男"),
        ("euc_jp", "性別,年齢,生存数", "女", "男"),
        ("gbk", "性别,年龄,尚存人数", "女", "男"),
        ("big5", "性別,年齡,生存數", "女", "男"),
        ("cp949", "성별,연령,생존자", "여자", "남자"),
        ("cp1251", "Пол,Возраст,lx", "Женщины", "Мужчины"),
        ("cp1252", "Geschlecht,Alter,Überlebende", "weiblich", "männlich"),
    ],
)
def test_legacy_encodings_are_recognised(encoding, header, women, men):
    rows = lines(MEN, men + ",{x},{l:.0f}") + lines(WOMEN, women + ",{x},{l:.0f}")
    table = read_life_table(text_file(joined(header, rows), encoding), select={"sex": "male"})
    assert table.summary()["life_expectancy"] == approx(MEN_E0, abs=0.05)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("age,nKx,nDx,nBx", "{label},{L:.0f},{d:.0f},{B:.0f}"),
        ("age,population,deaths,births", "{label},{L:.0f},{d:.0f},{B:.0f}"),
        ("age,lx,Births per 1000 women", "{label},{l:.0f},{per_1000}"),
        ("age,lx,Lx,mx", "{label},{l:.0f},{L:.0f},{F}"),
    ],
)
def test_births_to_women_are_yearly_rates(header, row):
    rates = 0.03 * GROUPED["x"].between(15, 45)
    table = GROUPED.assign(F=rates, B=rates * GROUPED["L"], per_1000=1e3 * rates)
    summary = read_life_table(text_file(joined(header, lines(table, row)))).summary()
    assert summary["R0"] == approx(table["B"].sum() / 1e5, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (joined("age,qx", lines(WOMEN[:-1:5], "{x},{q:.6f}")), "cannot be human.*single years"),
        (joined("age,deaths,rahvaarv", lines(COUNTED, "{x},{D:.0f},{P:.0f}")), "population=rahv"),
    ],
)
def test_what_would_give_a_wrong_life_expectancy_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_life_table(text_file(text))


def test_sheets_can_be_periods():
    sheets = {
        name: [["age", "qx"], *table[["x", "q"]].to_numpy().tolist()]
        for name, table in (("2010-2012", WOMEN), ("2000-2002", MEN))
    }
    book = workbook(Contents=[["Life tables"], ["Published", 2013]], **sheets)
    hazard = read_mortality(book)
    assert list(hazard.periods) == [2000, 2010]
    assert [years_lived(hazard, i).sum() for i in (0, 1)] == approx([MEN_E0, E0], abs=0.05)
    chosen = read_life_table(book, sheet="2000-2002")
    assert chosen.summary()["life_expectancy"] == approx(MEN_E0, abs=0.05)


@pytest.mark.parametrize("layout", ["years across the columns", "keys packed into one cell"])
def test_every_period_has_its_own_hazard(layout):
    hazard = read_mortality(text_file(LAYOUTS[layout][0]))
    assert [years_lived(hazard, i).sum() for i in (0, 1)] == approx([MEN_E0, E0], abs=0.05)


def test_fitted_hazards_keep_their_poles_away_from_the_class():
    hazard = read_life_table(text_file(LAYOUTS["rates and ax"][0])).mortality
    bends = hazard.bends[0, :-1] * np.diff(hazard.ages[:-1])
    assert bends.min() >= -4 and bends.max() <= 0.8
    assert list(hazard.ages) == [*ABRIDGED, np.inf]


def test_a_simulated_cohort_lives_as_long_as_the_table_says(tmp_path):
    path = tmp_path / "women.csv"
    path.write_text(LAYOUTS["rates and ax"][0])
    table = read_life_table(path)
    women = Population("women", life_table=path, initial={"total": 1, "age": 0})
    totals = Scenario([women, Stock("lived", change="women")], until=220, every=11).run().totals
    assert list(totals["women"]) == approx(table.survivorship(totals["time"]), abs=1e-6)
    assert totals["lived"].iloc[-1] == approx(table.summary()["life_expectancy"], rel=1e-6)

"""Values by age and period, censuses and time series."""

# ruff: noqa: E501 (a file to a line)

import numpy as np
import pytest
from pytest import approx

from cohortsim.errors import InputError
from cohortsim.tables import read_census, read_mortality, read_schedule, read_series
from cohortsim.tables.hazard import years_lived
from tests.tables.samples import file, joined, text_file


@pytest.mark.parametrize(
    "text",
    [
        "period,age,asfr / 2000-2005,15-29,0.1 / 2000-2005,30-44,0.05 / 2005-2010,15-29,0.08 / 2005-2010,30-44,0.06",
        "Age of mother,2000,2005 / 15-29,0.1,0.08 / 30-44,0.05,0.06",
        "age,X2005,X2000 / 15-29,0.08,0.1 / 30-44,0.06,0.05",
        "age,asfr_2000,asfr_2005 / 15-29,0.1,0.08 / 30-44,0.05,0.06",
        "Country,Year,15-29,30-44 / Utopia,2000,0.1,0.05 / Utopia,2005,0.08,0.06",
        'age,year,"births per 1,000 women" / 15-29,2000,100 / 15-29,2005,80 / 30-44,2000,50 / 30-44,2005,60',
        "age,rate / 2000 / 15-29,0.1 / 30-44,0.05 / 2005 / 15-29,0.08 / 30-44,0.06",
    ],
)
def test_periods_may_be_stacked_or_across(text):
    schedule = read_schedule(file(text))
    assert (list(schedule.ages), list(schedule.periods)) == ([15, 30, 45], [2000, 2005])
    assert schedule.values == approx(np.array([[0.1, 0.05], [0.08, 0.06]]))


def test_the_open_ends_of_womens_fertility_are_one_year_wide():
    labels = ["12-", *range(13, 55), "55+"]
    rows = [f"{year}    {age:>5}     0.0{year % 10}000" for year in (2001, 2002) for age in labels]
    text = joined(
        "Utopia, Period fertility rates",
        "Last modified: 01/02/2020",
        "Year      Age        ASFR",
        rows,
    )
    schedule = read_schedule(text_file(text))
    assert (schedule.ages[0], schedule.ages[-1]) == (12, 56)
    assert schedule.values @ np.diff(schedule.ages) == approx([0.44, 0.88])


def test_womens_fertility_per_thousand_is_recognised():
    schedule = read_schedule(file("age,ASFR / Under 20,20 / 20-29,100 / 30-39,80 / 40 and over,5"))
    assert list(schedule(np.array([5, 25, 45, 60]))) == approx([0, 0.1, 0.005, 0])


def test_the_last_value_goes_on_unless_its_class_ends():
    text = "age,weight,maturity / 1,0.2,0 / 2,0.5,1"
    assert read_schedule(file(text), columns={"value": "weight"})(9.0) == 0.5
    assert read_schedule(file(text), columns={"value": "weight"}, last_class="closed")(9.0) == 0
    with pytest.raises(InputError, match=r"several columns.*columns = . value ="):
        read_schedule(file(text))


@pytest.mark.parametrize(
    "text", ["time,effort / 0,3 / 10,-4", "t;effort / 10;-4 / 0;3", "effort,year / 3,0 / -4,10"]
)
def test_a_quantity_by_period_alone_holds_at_all_ages(text):
    schedule = read_schedule(file(text))
    assert list(schedule.ages) == [0, np.inf]
    assert list(schedule(50.0, np.array([-1, 9.9, 10, 99]))) == [3, 3, -4, -4]


def test_a_row_of_years_is_a_quantity_by_period():
    text = "Country Name,Code,1990,1991,1992 / Utopia,UTO,,5,6 / Erewhon,ERE,1,2,3"
    schedule = read_schedule(file(text), select={"Country Name": "Utopia"})
    assert (list(schedule.periods), schedule.values.tolist()) == ([1991, 1992], [[5], [6]])


def test_stacks_other_than_periods_must_be_chosen():
    rows = [f"{site},{year},{age},1" for site in "AB" for year in (1, 2) for age in (0, 1)]
    text = joined("site,year,age,rate", rows)
    with pytest.raises(InputError, match="--select site=A"):
        read_schedule(text_file(text))
    assert list(read_schedule(text_file(text), select={"site": "B"}).periods) == [1, 2]


def test_periods_with_different_classes_keep_their_own_life_expectancy():
    text = "year,age,lx / 2000,0,1 / 2000,2,0.5 / 2000,4,0 / 2001,0,1 / 2001,1,0.5 / 2001,2,0"
    hazard = read_mortality(file(text))
    assert [years_lived(hazard, i).sum() for i in (0, 1)] == approx([2, 1])
    assert hazard(3.0, 2001.0) > 0


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,count / 0-4,50 / 5-9,30 / 10+,10 / Total,90", {}),
        ("age_from,age_to,animals / 0,5,50 / 5,10,30 / 10,15,10", {}),
        (
            "Age,Males,Females,Total / 0,1,50,51 / 5,1,30,31 / 10,1,10,11",
            {"select": {"sex": "female"}},
        ),
        ("Age,Males,Females / 0,1,50 / 5,1,30 / 10,1,10", {"columns": {"value": "Females"}}),
        (
            "group,population,percent / 0 to 4 years,5,56 / 5 to 9 years,3,33 / 10 years and over,1,11",
            {"scale": 10},
        ),
        ("年齢,人口 / 総数,90 / 0～4歳,50 / 5～9歳,30 / 10歳以上,10 / 不詳,0", {}),
        ('bin,n / "[0,5)",50 / "[5,10)",30 / "[10,Inf)",10', {}),
        ("0-4,5-9,10+ / 50,30,10", {}),
    ],
)
def test_a_census_is_a_density(text, options):
    census = read_census(file(text), **options)
    assert (list(census.ages), list(census.values[0])) == ([0, 5, 10, 15], [10, 6, 2])


@pytest.mark.parametrize(("max_age", "ages"), [(12, [0, 5, 10, 12]), (8, [0, 5, 8])])
def test_a_census_keeps_its_total_below_the_maximum_age(max_age, ages):
    census = read_census(file("age,count / 0-4,50 / 5-9,30 / 10+,10"), max_age=max_age)
    assert list(census.ages) == ages and census.values @ np.diff(census.ages) == approx(90)
    assert "maximum age" in census.notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        "time,deer,deer.I / 2000,10,1 / 2001,,2 / 2002,30,3",
        "Counts / deer;Year;deer.I;observer / 30;2002;3;Jo / 10;2000;1;Al / NA;2001;2;Jo",
        "date,deer,deer.I / 2000-01-01,10,1 / 2001-01-01,n/a,2 / 2002-01-01,30,3",
        "year,what,count / 2000,deer,10 / 2000,deer.I,1 / 2001,deer.I,2 / 2002,deer,30 / 2002,deer.I,3",
        "species,2000,2001,2002 / deer,10,,30 / deer.I,1,2,3",
        "season,deer,deer.I / 2000/01,10,1 / 2001/02,-,2 / 2002/03,30,3 / Mean,20,2",
    ],
)
def test_a_series_has_a_time_and_the_names_of_the_file(text):
    frame = read_series(file(text)).fillna(-1)
    assert frame.to_dict("list") == {
        "time": [2000, 2001, 2002],
        "deer": [10, -1, 30],
        "deer.I": [1, 2, 3],
    }


def test_a_series_may_have_several_counts_at_one_time():
    assert list(read_series(file("t,n / 0,5 / 0,6 / 1,9 / 1,8"))["n"]) == [5, 6, 9, 8]


def test_dates_that_could_be_read_two_ways_are_refused():
    with pytest.raises(InputError, match=r"row 2.*more than one way"):
        read_series(file("date,n / 01/02/2020,5 / 01/03/2020,6"))


@pytest.mark.parametrize(
    "text",
    [
        "date,n / 01/01/2000,5 / 01/01/2001,7",
        "date,n / 1 Jan 2000,5 / 1 January 2001,7",
        "date,n / Jan 2000,5 / Jan 2001,7",
        "quarter,n / 2000Q1,5 / 2001Q1,7",
        "Year,Month,n / 2000,1,5 / 2001,1,7",
        "year,n / 2000,5 / 2001 (est.),7 / 2002,-999",
    ],
)
def test_dates_become_years(text):
    assert read_series(file(text)).dropna().to_numpy().tolist() == [[2000, 5], [2001, 7]]


def test_one_day_past_the_twelfth_settles_the_order_of_day_and_month():
    times = read_series(file("date,n / 01/02/2021,5 / 13/02/2021,6"))["time"]
    assert list(times) == approx([2021 + 31 / 365, 2021 + 43 / 365])


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("site,age,count / A,0-4,n/a / A,5-9,30 / A,10+,10", 2),
        ("age,count / 0-4,about 50 / 5-9,30 / 10+,10", 2),
        ("site,age,count / A,0-4,50 / A,5-9,30 / A,10+,", 4),
        ("age,count / 0-4,50 / 5-9,30 / 10+,<5", 4),
    ],
)
def test_a_first_or_last_class_without_a_number_is_not_taken_for_a_title(text, row):
    with pytest.raises(InputError, match=f"row {row}, column 'count'"):
        read_census(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "Age,Births,Women / 15-29,200,2000 / 30-39,50,1000 / 40+,20,1000",
        "Age,2020 / 15-29,100 / 30-39,50 / 40+,20",
    ],
)
def test_fertility_is_per_woman_and_ends(text):
    assert list(read_schedule(file(text))(np.array([20, 35, 45, 70]))) == [0.1, 0.05, 0.02, 0]


def test_fertility_per_1000_is_seen_when_the_last_class_is_wide():
    assert read_schedule(file("Age,ASFR / 15-29,100 / 30-49,20"))(35) == 0.02


def test_a_column_of_ages_that_holds_none_does_not_hide_the_years():
    assert read_schedule(file("age,year,rate / adult,2000,3 / adult,2001,4"))(7, 2001) == 4


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("Births per 1000 females / age,rate / 1,100 / 2,200", 0.1),
        ("age,fertility / ,(per 1000) / 1,100 / 2,200", 0.1),
        ("Death rates per 1000 / year,0,1,2+ / 2000,50,100,200 / 2001,50,100,200", 0.1),
        ("Catch (%) / year,effort / 2000,10 / 2001,20", 0.1),
        ("Means of 95% of the herd / age,weight / 1,100 / 2,200", 100),
    ],
)
def test_per_1000_counts_in_a_title_or_under_a_header(text, value):
    assert read_schedule(file(text))(1.5, 2000.5) == approx(value)


@pytest.mark.parametrize(("labels", "borders"), [("<15 15-64 >64", [15, 65]), ("<15 15-65 >65", [15, 65]), ("≤4 5-9 >9", [5, 10])])  # fmt: skip
def test_three_classes_that_are_open_at_both_ends(labels, borders):
    rows = " / ".join(f"{label},10" for label in labels.split())
    assert list(read_census(file(f"age,count / {rows}")).ages[1:3]) == borders

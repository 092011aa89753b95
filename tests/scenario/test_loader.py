"""Bad input gets one message, with the file, the key and the cause."""

import codecs
import math

import pytest
from pytest import approx

import cohortsim
from cohortsim import InputError, ModelWarning, RunError
from tests.scenarios import final, from_text

DEER = """
[run]
until = 2
[parameters]
k = 0.5
[population.deer]
states = ["S", "I"]
initial = "exp(-a)"
"""


def policy(kind, keys):
    return f'{DEER}[[policy]]\nkind = "{kind}"\n{keys.replace("; ", chr(10))}'


def refused(text, message):
    with pytest.raises(InputError, match=rf"^test\.toml: {message}") as caught:
        from_text(text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "run: the key 'until' is missing"),
        ("run.until = 1", "there is nothing to run"),
        ("format = 2", "format: this release reads format 1"),
        ("run.until = 1,5", r"this is not valid TOML.*line 1"),
        ("run.until = .5", "this is not valid TOML.*digit before its point"),
        ("[population.red deer]", "this is not valid TOML.*no spaces"),
        ("[population]\ninitial = { total = 5 }", "a population's name goes in its heading"),
        (DEER + "death_rate = 1", "population.deer: .*Did you mean 'mortality'"),
        (DEER + 'mortality = "age"', "population.deer.mortality: .*The age is a"),
        (DEER + 'fertility = "young.csv"', 'population.deer.fertility: .*table = "young.csv"'),
        ("x = " + "[" * 5000, "the file is nested too deeply"),
        (DEER + "[populations.elk]", "unknown key 'populations'. Did you mean 'population'"),
        (DEER.replace("until", "untill"), "run: unknown key 'untill'. Did you mean 'until'"),
        (DEER.replace("= 2", '= "2"'), "run: until: expected a number"),
        (DEER.replace("= 2", "= 2\nstart = 3"), r"run: until \(2\) must come after start"),
        (DEER.replace("= 2", "= 2\nwidth = 1\ntolerance = 0.1"), "run: give tolerance, or a"),
        (DEER.replace("= 2", '= 2\ncheckpoint = "x"'), "run: checkpoint is chosen by whoever"),
        (DEER.replace("= 2", "= 2\nworkers = 99"), "run: workers is chosen by whoever"),
        (DEER.replace("0.5", "nan"), "parameters.k: .*not nan"),
        (DEER.replace("0.5", "{ value = 5, min = 9, max = 1 }"), "parameters.k: .*min"),
        (DEER.replace("0.5", '"2 * j"\nj = "k"'), "parameters.k: .*k -> j -> k"),
        (DEER + '[measure]\nu = "v"\nv = "1 + u"', "measure.u: .*u -> v -> u"),
        (DEER + '[measure]\nk = "deer"', r"measure.k: 'k' is already a name in \[parameters\]"),
        (DEER + '[measure]\nold = "a > 2"', r"measure.old: .*total\(deer, a >= 2\)"),
        (DEER + '[measure]\n"my deer" = "deer"', "measure.my deer: .*cannot be a name"),
        (DEER + "[stock.t]", "stock.t: 't' is already the time"),
        (DEER + "[[strategy.baseline]]", "strategy.baseline: "),
        (DEER + "[strategy.dry]\nset = { K = 1 }", "strategy.dry.set: .*Did you mean 'k'"),
        (DEER + '[[strategy.cull]]\nkind = "harvest"\nrate = "K"', r"strategy.cull\[1\]: rate: "),
    ],
    ids=lambda text: text[-30:],
)
def test_a_fault_in_the_file_is_named(text, message):
    refused(text, message)


@pytest.mark.parametrize(
    ("keys", "message"),
    {
        "mortalty = 1": ": unknown key 'mortalty'. Did you mean 'mortality'",
        'mortality = "0.1 + N / K"': r""".mortality: unknown name 'K' in "0.1 \+ N / K". Did you""",
        'mortality = "I / N"': r".mortality: .*Write deer\.I",
        'mortality = "x"': ".mortality: .*has no size",
        'mortality = "9**9**9**9"': ".mortality: the value is infinite",
        'mortality = "lag(N, -1)"': ".mortality: .*a delay must be 0 or more",
        'mortality = "lag(a, 1)"': ".mortality: .*only a total has a past",
        'mortality = "taken(cull)"': ".mortality: unknown policy 'cull'",
        "mortality = true": ": mortality: expected a number or a formula",
        "max_age = 0": ".max_age: must be above 0",
        'max_age = "t"': ".max_age: .*parameters alone",
        'life_table = "life.csv"': ".life_table: .*life.csv",
        'traits.fat = { birth = 1, initial = "is(I)" }': ".traits.fat: ",
        "traits.N = { birth = 1 }": ".*'N'",
    }.items(),
)
def test_a_fault_in_a_population_is_named(keys, message):
    refused(DEER + keys, f"population.deer{message}")


@pytest.mark.parametrize(
    ("initial", "message"),
    {
        "5": r"never falls to zero.*max_age.*\{ total",
        '"N"': "may depend on age and parameters only",
        "{ total = -1 }": "0 or more",
        "{ total = 1, age = 1, ages = [0, 2] }": "give one age",
        "{ total = 5 }": "no stable age distribution",
        '{ J = "exp(-a)" }': "no state 'J'",
    }.items(),
)
def test_founders_that_cannot_be_placed_are_refused(initial, message):
    refused(DEER.replace('"exp(-a)"', initial), f"population.deer.initial: .*{message}")


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("harvst", "rate = 1", "unknown kind 'harvst'. Did you mean 'harvest'"),
        ("harvest", "", "say how much"),
        ("harvest", "rate = 1; age = 2", "unknown key 'age'. Did you mean 'ages'"),
        ("harvest", 'rate = 1; population = "dear"', "population: .*Did you mean 'deer'"),
        ("harvest", 'rate = 1; state = "R"', "state: .*States: S, I"),
        ("harvest", "fraction = 80; when = 1", "fraction: 80 is above 1"),
        ("harvest", 'fraction = "3 * k"; when = 1', "fraction: 1.5 is above 1"),
        ("harvest", "fraction = 0.5", "fraction: .*add when"),
        ("harvest", "rate = 0.5; when = 1", "rate: .*give a fraction or quota"),
        ("harvest", "quota = -1", "quota: -1 is below 0"),
        ("harvest", "target = 1", "target: this needs pulses"),
        ("harvest", 'target = "a"; when = 1', "target: "),
        ("harvest", "rate = 1; ages = [2, 1]", "ages: it ends"),
        ("harvest", "rate = 1; ages = [1, 1]", "ages: "),
        ("harvest", "rate = 1; season = [5, 6]", "season: .*between 0 and 1"),
        ("harvest", "rate = 1; season = [0.5, 0.5]", "season: "),
        ("harvest", "quota = 1; when = [1, 1]", "when: a time is listed twice"),
        ("harvest", "quota = 1; when = { every = 0 }", "when: every must be above 0"),
        ("harvest", "quota = 1; when = { first = 1, last = 0 }", "when: "),
        ("harvest", "quota = 1; when = { first = 2, every = 1, last = 1 }", "when: "),
        ("harvest", "fraction = 1; when = 1; at_ages = 1", "give when .* or at_ages"),
        ("predation", "rate = 1; feeds = { wolf = 1 }", "feeds.wolf: .*neither a stock nor"),
        ("transition", "rate = 1", "a transition needs a destination"),
        ("transition", "rate = 1; to = { S = 0.5, I = 0.4 }", "to: the shares add up to 0.9"),
        ("birth", "rate = 1; litter = [0.5, 0.2]", "litter: "),
        ("birth", "rate = 1; when = 1; gestation = 1", "gestation: "),
        ("birth", "quota = 1; at_ages = 1", ".*at_ages"),
        ("immigration", "quota = 1; ages = [1, inf]", "ages: .*without end"),
        ("immigration", "quota = 1; age = 1; ages = [3, 4]", ".*age"),
        ("immigration", "quota = 1; selectivity = 0", ".*selectivity"),
    ],
)
def test_a_fault_in_a_policy_is_named(kind, keys, message):
    refused(policy(kind, keys), rf"policy\[1\]: {message}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DEER + 'mortality = "sqrt(1 - t)"', r"deer.mortality: .*NaN.* at age .* and time 1\b"),
        (DEER + 'fertility = "log(a - 1)"', r"deer.fertility: .*NaN.* at age 0.* and time 0\b"),
        (DEER + 'mortality = "sqrt(N - 2)"', "deer.mortality: .*NaN"),
        (DEER + '[stock.s]\nchange = "sqrt(1 - t)"', r"stock.s.change: .*NaN.* at time 1\b"),
        (DEER.replace("exp(-a)", "sin(a) * exp(-a)"), r"deer.initial: .* at age 3\."),
        (policy("harvest", 'fraction = "a"; when = 1'), r"policy\[1\]: .*at age 1.* and time 1\b"),
        (policy("birth", 'rate = "2 * B + 1"'), "no birth rate B satisfies"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_value_that_goes_wrong_in_the_run_is_placed_in_age_and_time(text, message):
    with pytest.raises((InputError, RunError), match=rf"^test\.toml: .*{message}"):
        from_text(text).run()


def test_a_measure_that_is_undefined_gets_a_warning():
    with pytest.warns(ModelWarning, match="measure.gap.*time"):
        from_text(DEER + '[measure]\ngap = "sqrt(1 - t)"').run()


def test_a_missing_file_or_table_is_named(tmp_path):
    with pytest.raises(InputError, match=r"deer\.toml"):
        cohortsim.load(tmp_path / "deer.toml")
    with pytest.raises(InputError, match="Did you mean 'possum'"):
        cohortsim.load("posum")
    (tmp_path / "deer.toml").write_text(DEER + 'life_table = "life.csv"')
    with pytest.raises(InputError, match=r"deer\.toml: population.deer.life_table: .*life\.csv"):
        cohortsim.load(tmp_path / "deer.toml")


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (b"", "cp1252")],
)
def test_a_file_saved_on_windows_opens_with_its_tables(tmp_path, mark, encoding):
    text = f"title = \"Les cerfs de la forêt\"{DEER}life_table = 'data\\life.csv'\n"
    (tmp_path / "deer.toml").write_bytes(mark + text.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "life.csv").write_text("age,death_rate\n0-4,0.1\n5-9,0.2\n10+,0.5\n")
    assert cohortsim.load(tmp_path / "deer.toml").title == "Les cerfs de la forêt"


def test_a_strategy_sets_parameters_over_the_file_and_the_options():
    scenario = from_text(DEER + 'mortality = "k"\n[strategy.dry]\nset = { k = 2 }')
    ends = [final(scenario, "deer", **x) for x in ({}, {"k": 1}, {"k": 1, "strategy": "dry"})]
    assert ends == approx([math.exp(-1), math.exp(-2), math.exp(-4)], abs=1e-6)
    assert (scenario.parameters, scenario.strategies) == ({"k": 0.5}, ["dry"])


@pytest.mark.parametrize("keys", ["rate = 1; during = [2020, 2030]", "fraction = 1; when = [2025]"])
def test_a_policy_in_calendar_years_that_the_run_never_reaches_is_pointed_out(keys):
    with pytest.warns(ModelWarning, match="never acts"):
        from_text(policy("harvest", keys)).run(width=1)


def test_a_table_is_not_taken_for_a_scenario():
    with pytest.raises(InputError, match="this is a table, not a scenario"):
        cohortsim.load("voles.csv")

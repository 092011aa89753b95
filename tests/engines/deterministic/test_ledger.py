"""Whatever the policies, every head is booked, and steady policies can come in any order."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

from cohortsim import Birth, Death, Harvest, Immigration, Population, Scenario, Transition
from tests.scenarios import imbalance, on_grid

# Shrinking a failure would take minutes.
SEEDED = settings(derandomize=True, deadline=None, database=None, phases=[Phase.generate])
pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.ModelWarning")


def numbers(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda x: x / 100)


def spans(high):
    return st.lists(numbers(0, high), min_size=2, max_size=2, unique=True).map(sorted)


def joined(*parts):
    return st.tuples(*parts).map(lambda found: {k: v for part in found for k, v in part.items()})


def keys(**required):
    return st.fixed_dictionaries(required)


def built(kind, *parts):
    return joined(*parts).map(lambda terms: kind(**terms))


PLACE = keys(population=st.sampled_from(["p", "q"]))
WHO = st.fixed_dictionaries({}, optional={"state": st.sampled_from(["S", "I"]), "ages": spans(3)})
GATE = st.fixed_dictionaries({}, optional={"during": spans(2), "season": spans(0.99)})
RATE = keys(rate=numbers(0, 2) | st.sampled_from(["0.2 * N", "exp(-a)", "0.3 * lag(p, 0.7)"]))
PULSE = keys(when=spans(2))
SHARE, QUOTA = keys(fraction=numbers(0, 1)), keys(quota=numbers(0, 3))
AT_AGES = keys(at_ages=numbers(0.3, 2))
TO = keys(to=st.sampled_from(["S", "I", "q.I", "p.S", {"S": 0.3, "I": 0.7}]))


def policies(births, removals, arrivals):
    return st.lists(
        built(Birth, PLACE, WHO, GATE, births, TO)
        | built(Death, PLACE, WHO, GATE, removals)
        | built(Harvest, PLACE, WHO, GATE, removals, keys(feeds=st.just({"q": 0.2})))
        | built(Transition, PLACE, WHO, GATE, removals, TO)
        | built(Immigration, PLACE, GATE, arrivals),
        min_size=2,
        max_size=5,
    )


ARRIVALS = joined(QUOTA, keys(age=numbers(0, 2)) | keys(ages=spans(2)))
STEADY = policies(RATE, RATE, ARRIVALS)
ANY = policies(
    RATE | joined(SHARE, PULSE | AT_AGES),
    RATE
    | joined(SHARE, PULSE | AT_AGES)
    | joined(QUOTA, PULSE)
    | joined(QUOTA, st.just({"rate": 3})),
    ARRIVALS | joined(ARRIVALS, PULSE),
)


def run(chosen):
    founders = {"S": "exp(-a)", "I": {"total": 1, "age": 0.9}}
    p = Population("p", states=["S", "I"], max_age=3.1, initial=founders)
    q = Population("q", states=["S", "I"], max_age=3.1, initial=0.5)
    return on_grid(Scenario([p, q], policies=chosen, until=2, every=0.3), width=0.5, nodes=2)


@settings(SEEDED, max_examples=15)
@given(ANY)
def test_the_ledger_balances_to_rounding(chosen):
    result = run(chosen)
    assert max(imbalance(result, "p"), imbalance(result, "q")) < 1e-12
    ledger = result.ledger
    assert ledger["amount"].min() >= 0 and (ledger["requested"] - ledger["amount"]).min() > -1e-12


@settings(SEEDED, max_examples=4)
@given(STEADY)
def test_the_order_of_steady_policies_changes_nothing(chosen):
    assert run(chosen).totals.to_numpy() == approx(run(chosen[::-1]).totals.to_numpy(), rel=1e-9)


@pytest.mark.parametrize(
    "chosen",
    [
        [Birth(1, population="p"), Birth(1, population="q", to="p")],
        [Harvest(1, population=name, feeds={"p": 0.5}) for name in "pq"],
        [Harvest(1, population="q", feeds={"p.S": 0.5, "p.I": 0.2})],
    ],
)
def test_births_of_the_same_name_from_two_sources_are_both_booked(chosen):
    assert imbalance(run(chosen), "p") < 1e-12

"""Formulas mean what they do on paper. Anything else is refused, and nothing is run as code."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cohortsim import InputError
from cohortsim.description import Description, Parameter
from cohortsim.formula.functions import FUNCTIONS
from cohortsim.system.scope import Scope

SEEDED = settings(max_examples=150, derandomize=True, deadline=None, database=None)
NAMES = {"u": 0.3, "v": -2.5, "lambda": 4.0, "yield": 7.0, "β": 0.5}


def value(formula):
    parameters = {name: Parameter.of(number) for name, number in NAMES.items()}
    return Scope(Description(0, 1, parameters=parameters)).constant(formula)


@pytest.mark.parametrize(
    ("formula", "expected"),
    {
        "1 + 2 * 3 ^ 2": 19,
        "-2^2": -4,
        "2^3^2": 512,
        "2 ** -1 * 4": 2,
        "8 / 4 / 2 - 3 - 1": -3,
        "-7 % 3": 2,
        "1 - 2 + 3 - 4 + 5 - 6 + 7 - 8 + 9 - 10": -5,
        ".5 + 5e-1 + 1. + 10_000": 10_002,
        "3 > 2 > 1": 1,
        "1 <= 3 < 3": 0,
        "(u < 1) + (u < 2)": 2,
        "not 1 == 2": 1,
        "1 or 0 and 0": 1,
        "v and lambda": 1,
        "lambda * yield / β": 56,
        "6 − 2 × 2 · 1 ≥ 2": 1,
        "1 +\n\t2 ": 3,
        "true + false + cos(pi) + exp(-inf)": 0,
        "where(v > 0, log(v), 3)": 3,
    }.items(),
)
def test_operators_bind_as_on_paper(formula, expected):
    assert value(formula) == approx(expected)


CALLS = {
    **{f"{name}(u)": getattr(math, name)(0.3) for name in FUNCTIONS if hasattr(math, name)
       and name not in ("pow", "factorial")},
    **{f"arc{name}(u)": getattr(math, f"a{name}")(0.3) for name in ("sin", "cos", "tan")},
    "ln(u)": math.log(0.3),
    "pow(v, 2)": 6.25,
    "factorial(lambda)": 24,
    "logistic(log(3))": 0.75,
    "abs(v)": 2.5,
    "sign(v) + sign(0)": -1,
    "round(v)": -2,
    "mod(v, 2)": 1.5,
    "min(u, v, 0)": -2.5,
    "max(v, 0, u)": 0.3,
    "clip(v, -1, 1)": -1,
    "where(v, 1, 2)": 1,
    "steps(v, 0, 5, 4, 6)": 0,
    "steps(u, 0, 5, 4, 6)": 5,
    "steps(lambda, 0, 5, 4, 6)": 6,
    "interp(v, 0, 1, 1, 3, 2, 0)": 1,
    "interp(u, 0, 1, 1, 3, 2, 0)": 1.6,
    "interp(yield, 0, 1, 1, 3, 2, 0.5)": 0.5,
}  # fmt: skip


@pytest.mark.parametrize("call", CALLS)
def test_functions_give_their_values(call):
    assert value(call) == approx(CALLS[call], rel=1e-14)


def test_every_function_is_tried():
    assert {call.partition("(")[0] for call in CALLS} == set(FUNCTIONS)


@pytest.mark.parametrize(
    ("formula", "message"),
    {
        "": "unexpected end",
        "2u": r"character 2 .* Write 2 \* a",
        "0,5": "Decimals take a point",
        "(1 + 2": r"'\)' is missing",
        "1 + 2)": r"unexpected '\)' at character 6",
        "u = 1": "Compare with ==",
        "u & v": "Write 'and'",
        "U": "unknown name 'U'.*Did you mean 'u'",
        "exq(1)": "unknown function 'exq'.*Did you mean 'exp'",
        "u(1 - v)": r"write u \* \(",
        "exp(1, 2)": "takes 1 argument, not 2",
        "max(1)": "at least 2 arguments",
        "steps(u, 2, 1, 1, 2)": "must rise",
        "interp(u, 0, 1, 1, 2, 3)": "a value for each point",
        "0 / 0": "NaN",
        "(-8)^(1 / 3)": "NaN",
    }.items(),
)
def test_a_mistake_is_named(formula, message):
    with pytest.raises(InputError, match=message):
        value(formula)


@pytest.mark.parametrize(
    "code",
    ["__import__('math')", "u.__class__", "(lambda: 1)()", "[1][0]", "eval(1)", "1 if u else 2"],
)
def test_python_is_no_formula(code):
    with pytest.raises(InputError):
        value(code)


def test_a_tower_of_powers_overflows_at_once():
    assert value("9**9**9**9") == math.inf


@pytest.mark.parametrize(
    "formula",
    [
        "(" * 3000 + "1" + ")" * 3000,
        "-" * 3000 + "u",
        "u^" * 3000 + "u",
        "exp(" * 1500,
        "u*" * 3000,
    ],
    ids=["brackets", "signs", "powers", "calls", "products"],
)
def test_deep_nesting_is_refused_with_the_way_to_allow_it(formula):
    with pytest.raises(InputError, match="COHORTSIM_MAX_FORMULA_DEPTH"):
        value(formula)


def test_a_long_sum_is_not_deep():
    assert value("+".join(["u"] * 4000)) == approx(1200)


def arithmetic(parts):
    """Text that is a formula and Python alike, mostly without brackets."""
    signs = st.sampled_from([" + ", "-", "*", " / ", "**"])
    tests = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
    return (
        st.tuples(parts, signs, parts).map("".join)
        | st.tuples(parts, tests, parts).map(lambda x: f"abs(u * ({''.join(x)}))")
        | parts.map("-{}".format)
        | parts.map("({})".format)
        | st.tuples(parts, parts).map(lambda x: f"max({x[0]}, {x[1]})")
    )


@SEEDED
@given(st.recursive(st.sampled_from(["u", "v", "β"]), arithmetic, max_leaves=12))
def test_arithmetic_agrees_with_python(formula):
    names = {name: np.float64(number) for name, number in NAMES.items()}
    with np.errstate(all="ignore"):
        expected = eval(formula, {"max": np.maximum}, names)
    if np.isfinite(expected):
        assert value(formula) == approx(expected, rel=1e-9)


WORDS = [*"()+-*/^%<>=!,. 019eu_'\\\n", "and", "not", "exp", "lag", "total", "steps", "is", "t"]


@SEEDED
@given(st.lists(st.sampled_from(WORDS), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_is_a_number_or_is_refused(text):
    with contextlib.suppress(InputError):
        assert not math.isnan(value(text))

"""Formulas and cuts as text."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gausspost as gp
from gausspost.parameters import codes
from gausspost.parameters.cut import Cut
from gausspost.parameters.formula import Formula

a, b = 1.7, 0.4


@pytest.mark.parametrize(
    "text, value",
    [
        ("a - b - 1", a - b - 1),
        ("a / b / 2 * 3", a / b / 2 * 3),
        ("-a**2 + 2**-b", -(a**2) + 2**-b),
        ("a ^ b ** 2", a ** (b**2)),
        ("1.e-2*np.exp(a) + .5E1", 0.01 * math.exp(a) + 5),
        ("max(a, b) * math.pi + atan2(b, a)", a * math.pi + math.atan2(b, a)),
        ("x[0] * `100*theta_s`", 6),
    ],
)
def test_arithmetic(text, value):
    assert Formula.of(text)({"a": a, "b": b, "x[0]": 2, "100*theta_s": 3}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("open('f')", "not one of the functions"),
        ("a if b else 1", "out of place"),
        ("a +", "ends too soon"),
        ("sqrt(a, b)", "one argument"),
        ("(" * 40 + "a" + ")" * 40, "nested"),
        ("-" * 40 + "a", "nested"),
        ("a+" * 1000 + "a", "2000 characters"),
        (3, "is text"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(gp.GaussPostError, match=cause):
        Formula.of(text)


def test_substitution_keeps_precedence_and_is_simultaneous():
    swapped = Formula("a**2 / b").substituted({"a": Formula.constant(-3), "b": Formula("a + 1")})
    assert swapped({"a": 2}) == 3


def test_a_parameter_may_be_called_pi():
    assert Formula.of("2 * pi", ["pi"])({"pi": 0.25}) == 0.5


def test_cuts():
    assert [bool(Cut.of("3 >= 2 * a > 1").holds({"a": v})) for v in (0, 1, 2)] == [0, 1, 0]
    for text in "a", "a == 1", "0 < a > 1", "0 < 1", "a < 1 and b < 1":
        with pytest.raises(gp.GaussPostError):
            Cut.of(text)


@pytest.mark.parametrize(
    "code, point",
    [
        ("CosmoSIS", {"omega_b": 0.05, "h0": 0.7, "omega_m": 0.3, "a_s": 2e-9}),
        ("CLASS", {"omega_b": 0.0245, "h": 0.7, "omega_m": 0.147, "ln10^{10}A_s": math.log(20)}),
        ("CosmoMC", {"omegabh2": 0.0245, "H0": 70, "omegach2": 0.1225 - 0.06 / 93.14, "A": 2}),
    ],
)
def test_one_universe_in_each_code(code, point):
    meanings = {name: codes.meaning_in(code, name) for name in point}
    truth = {"H0": 70, "omegab": 0.05, "omegam": 0.3, "ombh2": 0.0245, "As": 2e-9}
    found = {each: codes.express(each, meanings, {"mnu": 0.06})(point) for each in truth}
    assert found == pytest.approx(truth, rel=1e-9, abs=0)


def test_signs_pasted_from_a_paper():
    assert Formula.of("−2 × h² + `a−b`")({"h": 3, "a−b": 1}) == -17
    assert Cut.of("w ≤ −1").holds({"w": -1}) and not Cut.of("w ≥ −1").holds({"w": -2})


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "2.0", "0.5", "3e-1", "1."]),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", " - ", "*", " / ", "**"]), inner)
        | st.builds(str.format, st.sampled_from(["-{}", "+{}", "({})", "atan({})"]), inner)
        | st.builds("max({}, {})".format, inner, inner)
    ),
    max_leaves=10,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(EXPRESSIONS)
def test_any_formula_agrees_with_python(text):
    try:
        value = eval(text, {"a": a, "b": b, "atan": math.atan})
    except (ArithmeticError, TypeError):
        value = None
    assume(isinstance(value, float) and np.isfinite(value))
    assert Formula.of(text)({"a": a, "b": b}) == pytest.approx(value)

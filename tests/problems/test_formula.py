import math

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import cenote
from cenote.problems.formula import Formula
from tests.problems.formulas import formulas

XY = {"x": (0, 1), "y": (0, 1)}


def value_of(text, x=3.0):
    return cenote.minimize(text, {"x": (x, x)}).fun


def parsed(text):
    try:
        return Formula(text, ["x", "y"])
    except cenote.InputError:  # a constant that overflows
        assume(False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x", 0.125),
        ("x - 1 - 1", 1),
        ("12 / x / 2", 2),
        ("--x", 3),
        ("min(x, 2, 5) + max(x, 1e1)", 12),
        ("ln(e) + cos(pi) + x", 3),
        ("2 \N{MULTIPLICATION SIGN} x \N{MINUS SIGN} .5", 5.5),
    ],
)
def test_it_reads_as_mathematics_does(text, expected):
    assert value_of(text) == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("x + z", "column 5: unknown variable 'z'"),
        ("sine(x)", "Did you mean 'sin'"),
        ("x + * y", "column 5: syntax error"),
        ("2x", r"write \* to multiply"),
        ("(x", r"expected an operator or '\)'"),
        ("", "found the end"),
        ("9**9**9**9", "overflows"),
        ("x + 1/0", "overflows"),
        ("(" * 500 + "x" + ")" * 500, "limit is 100"),
        ("x^" * 500 + "x", "limit is 100"),
        ("x+" * 10**6 + "x", "limit is 20,000"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "syntax error"),
    ],
    ids=lambda given: given[:20],
)
def test_mistakes_are_pointed_at(text, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize(text, XY)


def test_the_longest_formula_is_differentiated_and_bounded():
    text = "+".join(f"(x-{k})^2" for k in range(1000, 2800))
    result = cenote.minimize(text, (0, 5000), method="bfgs")
    assert result.x == pytest.approx(1899.5)


@settings(max_examples=400)
@given(st.text() | st.lists(st.sampled_from([*"xy+-*/^(),.e19 <=", "sin", "max"])).map("".join))
def test_any_text_gives_a_result_or_a_clear_error(text):
    try:
        result = cenote.minimize(text, XY, method="direct", max_evals=3)
    except cenote.InputError as error:
        assert 20 < len(str(error)) < 1000
    else:
        assert result.nfev == 3


@settings(max_examples=200)
@given(formulas)
def test_values_agree_with_python(text):
    names = {**vars(math), "abs": abs, "min": min, "max": max, "sign": lambda a: (a > 0) - (a < 0)}
    try:
        expected = float(eval(text.replace("^", "**"), names | {"x": 0.37, "y": 1.61}))
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    value = parsed(text).evaluate(np.array([[0.37, 1.61]]), False)[0].item()
    assert value == pytest.approx(expected, rel=1e-6, abs=1e-9)


@settings(max_examples=200)
@given(formulas)
def test_gradients_agree_with_differences(text):
    formula, point, step = parsed(text), np.array([0.37, 1.61]), 1e-6
    moves = step * np.vstack([np.zeros(2), np.eye(2), -np.eye(2)])
    values, gradients = formula.evaluate(point + moves, True)
    assume(np.abs(values).max() < 1e3 and np.abs(gradients).max() < 1e3)
    differences = (values[1:3, 0] - values[3:, 0]) / (2 * step)
    assert gradients[0, 0] == pytest.approx(differences, rel=1e-4, abs=1e-5)


@settings(max_examples=400)
@given(formulas, st.floats(-4, 4), st.floats(-4, 4), st.sampled_from([0, 1e-12, 1e-3, 1, 10]))
@example("sqrt(1 - x) + y", 0.0, 0.0, 1)
def test_ranges_hold_every_value_and_slope(text, x, y, side):
    formula, lower = parsed(text), np.array([[x, y]])
    shares = np.vstack([[0, 0], [1, 1], np.random.default_rng(0).random((200, 2))])
    values, gradients = formula.evaluate(lower + side * shares, True)
    low, high, slope_low, slope_high = formula.enclose(lower, lower + side)
    valid = np.isfinite(values[:, 0])
    assert not ((values[valid] < low) | (values[valid] > high)).any()
    slopes = gradients[valid & np.isfinite(gradients).all(axis=(1, 2)), 0]
    assert not ((slopes < slope_low) | (slopes > slope_high)).any()

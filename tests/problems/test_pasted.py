"""Formulas as people type or paste them."""
# ruff: noqa: RUF001

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.problems.formula import Formula, variables_in
from tests.problems.formulas import formulas

POINTS = np.array([[0.7, 1.9], [2.5, 0.3]])


def values(text, **keywords):
    return Formula(text, "xy", **keywords).evaluate(POINTS, False)[0]


@pytest.mark.parametrize(
    ("pasted", "meant"),
    [
        ("x² + y²", "x^2 + y^2"),
        ("−x² · 10⁻³ × y¹²", "-(x^2) * 10^-3 * y^12"),
        ("(x – y)³ ÷ 2 + eˣ⁺¹", "(x - y)^3 / 2 + e^(x + 1)"),
        ("π⋅x + ½*y + √x + √(x + y)", "pi*x + y/2 + sqrt(x) + sqrt(x + y)"),
        ("ln(x) + arctan(y) + np.arcsin(x/3)", "log(x) + atan(y) + asin(x/3)"),
        ("np.sin(np.pi*x) + math.exp(y) + numpy.e", "sin(pi*x) + exp(y) + e"),
        ("math.pow(x, 3) + np.square(y) + np.maximum(x, y)", "x^3 + y^2 + max(x, y)"),
        ("𝑥\u00a0＋\u200b𝑦 * 𝜋 * 1e−3", "x + y*pi/1000"),
    ],
)
def test_it_is_read_as_meant(pasted, meant):
    assert values(pasted) == pytest.approx(values(meant))


def test_typeset_comparisons():
    assert values("1 ≤ x² ≥ y", constraint=True) == pytest.approx(
        values("1 <= x^2 >= y", constraint=True)
    )


def test_a_superscript_makes_no_variable_unless_it_has_bounds():
    assert cenote.minimize("x² + y²", [(-2, 3)] * 2).fun == pytest.approx(0, abs=1e-12)
    assert cenote.minimize("σ² + π", {"σ²": (-2, 3), "π": (1, 2)}).fun == -1


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("2π*x", r"write \* to multiply"),
        ("πx²", r"write \* to multiply"),
        ("x(y + 1)", r"write \* to multiply|unknown function"),
        ("sin²(x)", r"sin\(x\)\^2"),
        ("|x|", r"abs\(x\)"),
        ("√x²", r"sqrt\(x\^2\) or"),
        ("y = x", "right-hand side"),
        ("x[0]", "x1 and x2"),
        ("sin(30°*x)", "radians"),
        ("np.inf + x", "unknown constant"),
    ],
)
def test_what_is_unclear_is_refused_with_the_fix(text, fix):
    with pytest.raises(cenote.InputError, match=fix):
        variables_in(text, ())


@settings(max_examples=60)
@given(formulas, st.sampled_from("×·⋅∗"), st.sampled_from(["np.", "math.", ""]))
def test_typesetting_changes_no_value(text, times, module):
    typeset = text.replace("^2", "²").replace("^-1", "⁻¹").replace("-", "−").replace("*", times)
    typeset = typeset.replace("pi", "π").replace("log(", "ln(").replace("exp(", f"{module}exp(")
    try:
        expected = values(text)
    except cenote.InputError:  # a constant that overflows
        return
    np.testing.assert_array_equal(values(typeset), expected)

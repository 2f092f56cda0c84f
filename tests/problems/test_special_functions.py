"""The special functions, `where` and the peaks, against SciPy and their own differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import cenote
from cenote.problems.formula import Formula

POINTS = np.random.default_rng(0).uniform(0.2, 3, (40, 3)) * [1, -1, 1]
CASES = {
    "erf(x) + 2*erfc(y)": lambda x, y, z: special.erf(x) + 2 * special.erfc(y),
    "gamma(x) + lgamma(y*z)": lambda x, y, z: special.gamma(x) + special.gammaln(y * z),
    "atan2(y, x - z)": lambda x, y, z: np.arctan2(y, x - z),
    "gauss(x, z, y)": lambda x, y, z: stats.norm.pdf(x, z, -y),
    "lorentz(x, y, z)": lambda x, y, z: stats.cauchy.pdf(x, y, z),
    "voigt(x, 1, y, z)": lambda x, y, z: special.voigt_profile(x - 1, -y, z),
    "y*where(x > z, sqrt(x - z), x^2)": lambda x, y, z: (
        y * np.where(x > z, abs(x - z) ** 0.5, x**2)
    ),
    "where(1 <= x < 2 or z != z and y == y, where(z \u2265 1, z, 0), y)": (
        lambda x, y, z: np.where((x >= 1) & (x < 2), z * (z >= 1), y)
    ),
}


@pytest.mark.parametrize(("text", "true"), CASES.items())
def test_values_and_slopes(text, true):
    values, slopes = Formula(text, "xyz").evaluate(POINTS, True)
    assert values[:, 0] == pytest.approx(true(*POINTS.T), rel=1e-12)
    steps = 1e-7 * np.eye(3)
    rises = [true(*(POINTS + each).T) - true(*(POINTS - each).T) for each in steps]
    assert slopes[:, 0] == pytest.approx(np.transpose(rises) / 2e-7, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("text", [each for each in CASES if Formula(each, "xyz").has_enclosure])
@settings(max_examples=25)
@given(row=st.integers(0, 39), width=st.floats(0, 1))
def test_an_enclosure_holds_every_value_and_slope(text, row, width):
    formula, low = Formula(text, "xyz"), POINTS[[row]]
    values, slopes = formula.evaluate(low + width * np.random.default_rng(0).random((200, 3)), True)
    box = formula.enclose(low, low + width)
    assert box.low <= np.nanmin(values) and np.nanmax(values) <= box.high
    assert not ((slopes[:, 0] < box.slope_low) | (slopes[:, 0] > box.slope_high)).any()


def test_there_is_a_proof_only_with_an_interval_rule():
    result = cenote.minimize("where(x < 1, erfc(x), (x - 2)^2 - gauss(x, 2, 1))", (-3, 3))
    assert (result.x, result.bound) == pytest.approx((2, -stats.norm.pdf(0)), abs=1e-5)
    result = cenote.minimize("gamma(x)", (0.5, 3), max_evals=50)
    assert (result.x, result.bound) == (pytest.approx(1.4616321, abs=1e-6), None)


def test_the_new_words_still_name_variables():
    assert cenote.minimize("(gamma - 2)^2 + where", [(0, 3)] * 2).x == pytest.approx([2, 0])
    fit = cenote.curve_fit("gamma(t) = erf*t + gauss", {"t": [1, 2, 3], "gamma": [3, 5, 7]})
    assert fit.params == pytest.approx({"erf": 2, "gauss": 1})


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("a*voigt(x, m, s, g) + b", [900, 20, 4, 532, 6]),
        ("where(x <= m, a, a + b*(1 - exp(-(x - m)/s)))", [3, 8, 510, 25]),
        ("a*erf((x - m)/s)", [5, 550, 12]),
    ],
)
def test_a_fit_needs_no_start(model, truth):
    names = sorted(set(Formula(model, "abgmsx").used) - {"x"})
    x = np.linspace(450, 650, 120)
    y = Formula(model, [*names, "x"]).evaluate(np.c_[np.tile(truth, (120, 1)), x], False)[0][:, 0]
    fit = cenote.curve_fit(f"y = {model}", {"x": x, "y": y + 0.01 * np.sin(x * x)})
    assert fit.x == pytest.approx(truth, rel=0.02)

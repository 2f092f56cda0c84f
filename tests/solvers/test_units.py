"""Units do not matter: of a variable, of the objective or of a constraint."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.solvers.registry import METHODS

FACTORS = st.sampled_from([1e-12, 1e12, 1.0, 3e-7])
VARIABLES = st.sampled_from([(1e-12, 0), (1.0, 1e9), (1e12, 0), (3e-7, -40)])
BUDGETS = {"surrogate": 40, "auto": 80, "trust-region": 150, "cma-es": 4000, "grid": 20_000}


@pytest.mark.parametrize("name", [name for name in METHODS if not METHODS[name].needs_fronts])
@settings(max_examples=2, deadline=None, derandomize=True)
@given(VARIABLES, FACTORS, st.sampled_from([0.0, 1e4]), FACTORS)
@pytest.mark.slow
def test_rescaling_and_shifting_leave_the_answer(name, variable, factor, offset, of_limit):
    method, (unit, shift) = METHODS[name], variable
    count = 1 if method.one_variable else 2
    centre, weights = np.array([0.7, -0.4])[:count], np.array([1.0, 3.0])[:count]
    bounds, keywords = [((shift - 2) * unit, (shift + 3) * unit)] * count, {}
    texts = [f"(x{n + 1}/{unit} - {shift})" for n in range(count)]

    def plain(x):
        return np.atleast_1d(x) / unit - shift

    def bowl(x):
        return factor * (weights @ (plain(x) - centre) ** 2 + offset)

    best, keywords["max_evals"] = centre, BUDGETS.get(name, 1500)
    if method.constraints and count == 2:
        best = np.array([1.225, -0.225])
        keywords["constraints"] = f"{of_limit}*({' + '.join(texts)}) >= {of_limit}"
    if name == "roots":
        x = cenote.roots(lambda x: factor * (plain(x)[0] - 0.7), bounds).roots
    elif method.needs_residuals:
        scales = (factor * weights) ** 0.5
        x = cenote.least_squares(
            lambda x: scales * (plain(x) - centre), bounds, method=name, **keywords
        ).x
    else:
        terms = (f"{w}*({t} - {c})^2" for w, t, c in zip(weights, texts, centre, strict=True))
        fun = f"{factor}*({' + '.join(terms)} + {offset})" if method.needs_slopes else bowl
        x = cenote.minimize(fun, bounds, method=name, **keywords).x
    assert plain(x) == pytest.approx(best, abs=0.02)


def test_a_limit_in_nanoseconds_is_kept():
    result = cenote.minimize(
        lambda w: {"delay": 1e-8 / w}, {"w": (1, 10)}, objective="w", constraints="delay <= 2e-9"
    )
    assert result.fun == pytest.approx(5, rel=1e-4)


def test_a_proof_in_nanometres_keeps_its_constraint():
    bounds = {"w": (1e-8, 5e-7), "h": (1e-8, 5e-7)}
    result = cenote.maximize("w*h", bounds, constraints="w + h <= 3e-7")
    assert result.x / 1.5e-7 == pytest.approx([1, 1], rel=1e-3)


@pytest.mark.parametrize(("factor", "noisy"), [(1e120, False), (1e200, True)])
def test_no_value_is_clipped(factor, noisy):
    random = np.random.default_rng(0)

    def bowl(x):
        return factor * (1 + (x - 1) @ (x - 1) + noisy * random.normal(0, 0.01))

    result = cenote.minimize(bowl, [(-5, 5)] * 2, noisy=noisy, max_evals=40)
    assert result.fun / factor == pytest.approx(1, abs=0.05)


def test_a_peak_at_a_unix_time_is_fitted():
    def peak(t, height, middle, width):
        return height * np.exp(-(((t - middle) / width) ** 2) / 2)

    t = 1.7e9 + np.linspace(0, 600, 200)
    fit = cenote.curve_fit(peak, t, peak(t, 3, 1.7e9 + 310, 60), [2, 1.7e9 + 260, 48])
    assert fit.x - [0, 1.7e9, 0] == pytest.approx([3, 310, 60], rel=1e-4)


def test_powers_of_a_unix_time_get_advice_that_works():
    t = np.linspace(0, 3600, 100)
    table = {"t": 1.7e9 + t, "y": 1 + 2e-3 * t + 3e-7 * t * t}
    fit = cenote.curve_fit("y = a + b*t + c*t^2", table)
    assert not fit.success
    assert "write (t -1700000000) in its place" in fit.message
    fit = cenote.curve_fit("y = a + b*(t -1700000000) + c*(t -1700000000)^2", table)
    assert fit.x == pytest.approx([1, 2e-3, 3e-7])


def test_a_tiny_limit_on_a_parameter_shows_no_violation():
    fit = cenote.curve_fit("y = a*x", {"x": [1, 2], "y": [3e-9, 6e-9]}, constraints="a <= 1e-9")
    assert fit.x[0] / 1e-9 == pytest.approx(1)
    assert fit.violation < 1e-15


@pytest.mark.parametrize("method", ["dfp", "bfgs", "solis-wets", "trust-region", "coordinate"])
def test_a_steep_variable_does_not_hide_a_gentle_one(method):
    def valley(p):
        return 1e14 * (p[0] - 1) ** 2 + (p[1] - 2) ** 2 + (p[0] - 1) * (p[1] - 2)

    result = cenote.minimize(valley, [(-5, 5)] * 2, x0=[3, -3], method=method)
    assert result.fun < 1e-6 or not result.success

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import cenote
from tests.support import COOKWARE

DESCENTS = ["dfp", "bfgs", "fletcher-reeves", "newton"]
SALES = np.loadtxt(COOKWARE, delimiter=",", skiprows=1)[:, 1]


def error_of_the_1968_program(weights):
    """Winters' model with that program's two departures from its own text."""
    level_weight, season_weight, trend_weight = weights
    years = SALES[:36].reshape(3, 12)
    means = years.mean(axis=1)
    factors = (years / (means[:, None] - (6 - np.arange(1, 13)))).mean(axis=0)
    factors /= factors.mean()
    level, trend, squares = means[0], (means[2] - means[0]) / 24, 0.0
    for row, sales in enumerate(SALES):
        if row >= 36:
            squares += (sales - (level + trend) * factors[(row + 1) % 12]) ** 2
        new = level_weight * sales / factors[row % 12] + (1 - level_weight) * (level + trend)
        level, trend = new, trend_weight * (new - level) + (1 - trend_weight) * trend
        factors[row % 12] += season_weight * (sales / level - factors[row % 12])
    return np.sqrt(squares / 47)


def test_the_grid_of_1968_gives_the_figures_that_were_printed():
    bounds, options = [(0.2, 0.6)] * 3, {"points": 3}
    history = cenote.minimize(
        error_of_the_1968_program, bounds, method="grid", options=options
    ).history
    found = dict(zip(map(tuple, history.x.round(9)), history.fun, strict=True))
    assert found[0.2, 0.2, 0.2] == pytest.approx(775.20936, abs=1e-3)
    assert found[0.2, 0.4, 0.6] == pytest.approx(909.44296, abs=1e-3)
    assert min(found, key=found.get) == (0.2, 0.6, 0.2)


@pytest.mark.parametrize(
    "x0", [[0] * 3, [0.8] * 3, [0.2, 0.4, 0.6], [0.4] * 3, [0.6] * 3, [0.2] * 3]
)
def test_dfp_solves_the_1968_problem_from_each_start(x0):
    assert (
        cenote.minimize(error_of_the_1968_program, [(0, 1)] * 3, method="dfp", x0=x0).fun <= 650.4
    )


@pytest.mark.parametrize("method", DESCENTS)
@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("upper", [2, 0.8])
def test_descents_agree_with_scipy_inside_and_on_the_bounds(method, jac, upper):
    from scipy.optimize import minimize

    bounds, x0 = [(-2, upper)] * 3, [-1.2, 0.5, 0]
    peer = minimize(rosen, x0, jac=rosen_der, bounds=bounds, tol=1e-14)
    result = cenote.minimize(rosen, bounds, method=method, x0=x0, jac=jac)
    assert result.x == pytest.approx(peer.x, abs=1e-4)
    assert (result.njev > 0) == bool(jac)


@pytest.mark.parametrize("method", [*DESCENTS, "coordinate", "solis-wets"])
@pytest.mark.parametrize("hidden", [False, True])
def test_a_start_on_a_saddle_is_left(method, hidden):
    fun = (lambda p: p[0] ** 2 + (p[1] ** 2 - 1) ** 2) if hidden else "x^2 + (y^2 - 1)^2"
    assert cenote.minimize(fun, [(-2, 2)] * 2, method=method).fun < 1e-10


def test_finite_differences_are_one_batch():
    stepper = cenote.Stepper([(-1, 2)] * 7, method="bfgs")
    stepper.tell([1.0])
    assert stepper.ask().shape == (7, 7)


def test_values_with_few_digits_still_lead_downhill():
    def printed(x):
        return float(f"{1 + (x[0] - 0.3) ** 2 + (x[1] + 1) ** 2:.5f}")

    assert cenote.minimize(printed, [(-3, 4)] * 2, method="bfgs").fun <= 1.0001


def test_bfgs_copes_with_a_thousand_variables():
    weights = np.linspace(1, 100, 1000)

    def fun(x):
        return weights @ (x - 0.5) ** 2, 2 * weights * (x - 0.5)

    result = cenote.minimize(fun, [(-1, 1)] * 1000, method="bfgs", jac=True)
    assert result.fun < 1e-12
    assert result.nfev < 300


def test_grid_tries_each_combination_once():
    result = cenote.minimize("x + 2*y", [(0, 1), (0, 2)], method="grid", options={"points": 3})
    assert sorted(map(tuple, result.history.x)) == [(x, y) for x in (0, 0.5, 1) for y in (0, 1, 2)]


def test_multistart_merges_minima_and_counts_the_starts_of_each():
    result = cenote.minimize(
        "(x^2 - 1)^2 + 0.1*x + y^2", [(-2, 2)] * 2, method="multistart", starts=20
    )
    low, high = result.local_optima
    assert (low.x[0], high.x[0]) == pytest.approx((-1.012, 0.987), abs=1e-3)
    assert low.count + high.count == 20
    assert len(result.optima) == 1


def test_each_given_start_gets_a_run_and_a_share_of_the_budget():
    result = cenote.minimize(
        rosen, [(-2, 2)] * 2, method="dfp", x0=[[1, 2], [0, 0]], starts=3, max_evals=20
    )
    history = result.history
    assert np.bincount(history.run).tolist() == [7, 7, 6]
    assert history.x[[0, 7]].tolist() == [[1, 2], [0, 0]]


def test_a_budget_holds_after_runs_have_used_unequal_shares():
    job = {"fun": rosen, "bounds": [(-2, 2)] * 2, "method": "tunneling", "checkpoint": "job"}
    job |= {"starts": 4, "options": {"patience": 50}}
    spent = cenote.minimize(**job).nfev
    assert cenote.minimize(**job, max_evals=spent + 4).nfev == spent + 4


@pytest.mark.parametrize("start", [19.1, 19.2, 19.25])
def test_a_start_where_a_bell_curve_underflows_does_not_end_the_search(start):
    result = cenote.minimize("-exp(-x^2 - y^2)", [(-20, 30)] * 2, x0=[start] * 2, max_evals=2000)
    assert result.fun == pytest.approx(-1)

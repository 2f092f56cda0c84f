import numpy as np
import pytest
from scipy.optimize import rosen

import cenote
from benchmarks.evaluations import BUDGET, counts_on
from benchmarks.suites import PUBLISHED, geometric_mean
from tests.support import assert_same_result, rastrigin, recorded


@pytest.mark.parametrize(
    ("suite", "seeds", "most"), [("tunneling", 1, 210), ("constrained", 1, 35)]
)
@pytest.mark.slow
def test_it_needs_few_evaluations_on_the_published_problems(suite, seeds, most):
    counts = np.array([counts_on("cenote auto", seeds, False, name) for name in PUBLISHED[suite]])
    assert counts.max() < BUDGET
    assert geometric_mean(np.median(counts, axis=1)) <= most


@pytest.mark.parametrize(("stretch", "weight"), [(1, 1), (1e6, 1e-9), (1e-6, 1e9)])
def test_a_shifted_rotated_and_rescaled_ellipsoid(stretch, weight):
    random = np.random.default_rng(1)
    rotation, shift = np.linalg.qr(random.normal(size=(6, 6)))[0], random.uniform(-4, 4, 6)

    def fun(x):
        return weight * np.logspace(0, 6, 6) @ (rotation @ (x / stretch - shift)) ** 2

    result = cenote.minimize(
        fun, [(-5 * stretch, 5 * stretch)] * 6, target=1e-8 * weight, max_evals=2000
    )
    assert result.status == "target"


def test_a_rotated_rugged_landscape():
    rotation = np.linalg.qr(np.random.default_rng(2).normal(size=(3, 3)))[0]
    result = cenote.minimize(
        lambda x: rastrigin(rotation @ x), [(-5, 5)] * 3, target=1e-6, max_evals=30_000
    )
    assert result.status == "target"


def test_a_narrow_basin_far_from_the_centre():
    def fun(x):
        return 0.02 * x @ x - 3 * np.exp(-8 * np.sum((x - [4.1, -3.7]) ** 2))

    assert cenote.minimize(fun, [(-5, 5)] * 2).fun < -2.3


def test_it_stops_by_itself_but_uses_a_budget_up():
    alone = cenote.minimize(rastrigin, [(-5, 5)] * 2)
    assert alone.status == "converged"
    assert "no better" in alone.message
    longer = cenote.minimize(rastrigin, [(-5, 5)] * 2, max_evals=alone.nfev + 500)
    assert longer.nfev == alone.nfev + 500
    np.testing.assert_array_equal(longer.history.x[: alone.nfev], alone.history.x)


def test_a_proof_ends_it_before_the_budget():
    result = cenote.minimize("goldstein-price", max_evals=10**6)
    assert result.nfev < 1000
    assert result.bound == pytest.approx(3, abs=1e-5)


@pytest.mark.slow
def test_noise_does_not_keep_it_going():
    random = np.random.default_rng(0)
    result = cenote.minimize(lambda x: x @ x + 0.01 * random.normal(), [(-3, 5)] * 2)
    assert np.abs(result.x).max() < 0.3
    assert result.nfev < 20_000


@pytest.mark.parametrize("method", ["auto", "direct", "grid"])
def test_integers_and_log_scales(method):
    fun, calls = recorded(lambda x: (x[0] - 7.3) ** 2 + (np.log10(x[1]) + 4) ** 2)
    result = cenote.minimize(fun, {"n": (1, 20, "int"), "rate": (1e-6, 1, "log")}, method=method)
    assert result.x == pytest.approx([7, 1e-4], rel=1e-2)
    assert all(n == int(n) and 1 <= n <= 20 and 1e-6 <= rate <= 1 for n, rate in calls)


def test_no_integer_point_is_paid_for_twice():
    result = cenote.minimize(
        "(a - 2)^2 + abs(b)", {"a": (0, 4, int), "b": (-2, 3, "int")}, max_evals=1000
    )
    assert len(np.unique(result.history.x, axis=0)) == result.nfev <= 30
    assert result.x.tolist() == [2, 0]


def test_integers_under_constraints_resume():
    problem = {"bounds": {"n": (0, 50, "int"), "x": (0, 10)}, "constraints": "2*n + x^2 <= 21.5"}
    unbroken = cenote.maximize("3*n + 2*x", max_evals=300, **problem)
    assert unbroken.x == pytest.approx([10, 1.5**0.5], abs=1e-5)
    cenote.maximize("3*n + 2*x", max_evals=77, checkpoint="job", **problem)
    assert_same_result(cenote.resume("job", max_evals=300), unbroken)


@pytest.mark.slow
def test_many_integers_move_at_once():
    bounds = [(0, 100, "int")] * 20
    assert (
        cenote.minimize(lambda x: np.sum((x - np.arange(20)) ** 2), bounds, max_evals=200).fun == 0
    )


def test_a_strict_inequality_on_integers_is_refused():
    with pytest.raises(cenote.InputError, match="n >= 3 for n > 2"):
        cenote.minimize("n", {"n": (0, 5, "int")}, constraints="n > 2")


def test_most_evaluations_are_not_spent_on_a_plateau():
    def error(kind, width, weight):
        return {"plain": 1.0, "poor": 3 + width, "uneven": 2 + np.sin(9 * width * weight)}[kind]

    bounds = {"kind": cenote.Choice("plain", "poor", "uneven"), "width": (0, 1), "weight": (0, 1)}
    results = [cenote.minimize(error, bounds, max_evals=30, seed=seed) for seed in range(4)]
    assert np.mean([each.history.fun == 1 for each in results]) < 0.55


@pytest.mark.parametrize("seed", range(4))
def test_a_long_valley_in_a_wide_box_has_one_optimum_and_soon_ends(seed):
    result = cenote.minimize(rosen, [(-1e3, 1e3)] * 2, x0=[-1.2, 1], seed=seed)
    assert result.optima == pytest.approx(np.ones((1, 2)), abs=1e-3)
    assert result.nfev < 10_000

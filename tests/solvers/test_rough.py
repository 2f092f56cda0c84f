"""Few evaluations, of values that are rough, rounded, or missing in places."""

import math

import numpy as np
import pytest
from scipy.optimize import rosen

import cenote
from tests.support import bowl, rastrigin, rough

BY_MODELS = ["auto", "trust-region", "surrogate"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["auto", "trust-region"])
def test_a_rough_bowl_is_solved_to_its_roughness_in_forty(method, seed):
    fun = bowl(5, seed, condition=1)
    result = cenote.minimize(rough(fun, 1e-3), [(0, 1)] * 5, method=method, max_evals=40)
    assert fun(result.x) < 1e-3


@pytest.mark.parametrize("rounded", [np.float32, "{:.6E}".format, "{:.7E}".format, "{:.6f}".format])
@pytest.mark.slow
def test_outputs_with_a_simulators_digits_reach_a_constrained_optimum(rounded):
    def beam(x):
        mass, stress = 0.00785 * x[0] * x[1], 12e6 / (x[0] * x[1] ** 2)
        return {"mass": float(rounded(mass)), "stress": float(rounded(stress))}

    job = {"objective": "mass", "constraints": "stress <= 150", "max_evals": 40}
    for seed in range(3):
        found = cenote.minimize(beam, [(10, 60), (20, 120)], seed=seed, **job)
        assert found.fun == pytest.approx(0.0785 * 8000**0.5, rel=2e-4)


def test_values_printed_with_six_digits():
    def gap(fun):
        found = cenote.minimize(lambda x: float(f"{100 + fun(x):.6g}"), [(0, 1)] * 4, max_evals=100)
        return fun(found.x)

    gaps = [gap(bowl(4, seed)) for seed in range(3)]
    assert np.median(gaps) <= 4e-4
    assert max(gaps) < 1.5e-3  # the last digit that is printed


@pytest.mark.parametrize("seed", range(3))
def test_slight_roughness_does_not_limit_a_long_valley(seed):
    result = cenote.minimize(rough(rosen, 1e-7), [(-2, 2.5)] * 4, max_evals=1000, seed=seed)
    assert rosen(result.x) < 1e-4


@pytest.mark.parametrize(("method", "size"), [("bfgs", 5), ("auto", 201)])
def test_finite_differences_widen_to_the_roughness(method, size):
    fun = bowl(size, condition=3)
    result = cenote.minimize(rough(fun, 1e-6), [(0, 1)] * size, method=method, max_evals=40 * size)
    assert fun(result.x) < 1e-3
    assert ("rough" in result.message) == (method == "bfgs")


def test_integers_move_within_the_first_evaluations():
    def loss(x):
        rate, share, trees, depth, leaf = x
        underfit = math.exp(-rate * trees / 5) + 1 / depth**2
        return underfit + 0.2 * rate + (share - 0.7) ** 2 + 1e-4 * (leaf - 9) ** 2

    bounds = [(1e-3, 1, "log"), (0.3, 1), (10, 300, "int"), (1, 8, "int"), (1, 40, "int")]
    result = cenote.minimize(rough(loss, 2e-3), bounds, max_evals=40)
    assert all(len(np.unique(column)) > 3 for column in result.history.x.T)
    assert loss(result.x) < loss([0.1, 0.7, 300, 8, 9]) + 0.02


@pytest.mark.parametrize("method", BY_MODELS)
@pytest.mark.slow
def test_rough_values_under_curved_constraints(method):
    on_sphere = {"type": "eq", "fun": lambda x: x @ x - 1}
    above = {"type": "ineq", "fun": rough(lambda x: x[2] + 0.2, 1e-4)}
    result = cenote.minimize(
        rough(sum, 1e-3), [(-2, 3)] * 3, method=method, constraints=[on_sphere, above], max_evals=90
    )
    assert result.violation <= 1e-6
    assert result.fun == pytest.approx(-0.2 - math.sqrt(2 * 0.96), abs=5e-3)


def test_a_rounded_objective_is_rough_though_its_constraints_are_smooth():
    def fun(x):
        return round(100 + x @ x, 3)

    result = cenote.minimize(fun, [(-3, 5)] * 2, constraints="x1 + 2*x2 >= 2.5", max_evals=30)
    assert result.fun == pytest.approx(101.25, abs=2e-3)


@pytest.mark.parametrize("method", BY_MODELS)
def test_a_region_of_failures_is_soon_left_alone(method):
    def fun(x):
        return math.nan if x[0] + x[1] > 1.1 else (x[0] - 0.6) ** 2 + (x[1] - 0.45) ** 2 + x[2]

    result = cenote.minimize(rough(fun, 1e-4), [(0, 1)] * 3, method=method, max_evals=70)
    assert result.fun < 2e-3
    assert result.nfail < 0.35 * result.nfev


@pytest.mark.parametrize("method", BY_MODELS)
def test_a_few_huge_values_do_not_ruin_the_model(method):
    fun = bowl(3)
    result = cenote.minimize(
        lambda x: 1e30 if x[2] > 0.65 else fun(x), [(0, 1)] * 3, method=method, max_evals=90
    )
    assert result.fun < 1e-3


def test_the_surrogate_leaves_the_basin_of_its_start():
    def fun(x):
        return -np.exp(-20 * np.sum((x - 0.45) ** 2)) - 1.5 * np.exp(-20 * np.sum((x - 0.9) ** 2))

    found = {m: cenote.minimize(fun, [(0, 1)] * 2, method=m, max_evals=60).fun for m in BY_MODELS}
    assert found["surrogate"] < -1.49 < found["trust-region"]


def test_cma_es_solves_an_ill_conditioned_function_with_kinks():
    fun = bowl(4, condition=1e5)
    result = cenote.minimize(lambda x: fun(x) ** 0.25, [(0, 1)] * 4, method="cma-es", target=1e-3)
    assert result.status == "target"


@pytest.mark.parametrize(("method", "most"), [("trust-region", 100), ("surrogate", 200)])
def test_too_many_variables_for_a_model_are_refused(method, most):
    with pytest.raises(cenote.InputError, match=f"up to {most} variables, but there are"):
        cenote.minimize(sum, [(0, 1)] * (most + 1), method=method)


@pytest.mark.parametrize("method", [*BY_MODELS, "cma-es"])
def test_a_search_goes_on_from_a_warm_start(method):
    earlier = cenote.minimize(
        bowl(3), [(0, 1)] * 3, method="direct", max_evals=40, checkpoint="job"
    )
    result = cenote.minimize(bowl(3), [(0, 1)] * 3, method=method, max_evals=60, warm_start="job")
    assert result.nfev > 10
    assert result.fun < earlier.fun


@pytest.mark.parametrize(
    ("fun", "x0"),
    [(rastrigin, [3.72, 3.72]), (lambda x: -np.exp(-np.sum((x - 1.5) ** 2) / 2), [-5, -5])],
)
def test_smooth_values_are_not_called_rough(fun, x0):
    result = cenote.minimize(fun, [(-5, 5)] * 2, method="trust-region", x0=x0)
    assert result.message == "converged to a local optimum"


@pytest.mark.parametrize("method", ["auto", "trust-region"])
def test_a_warm_start_loses_almost_nothing(method):
    fun = bowl(6, condition=100)
    job = {"fun": rough(fun, 1e-5), "bounds": [(0, 1)] * 6, "method": method}
    cenote.minimize(**job | {"method": "direct"}, max_evals=60, checkpoint="earlier")
    warm = cenote.minimize(**job, warm_start="earlier", max_evals=20)
    from_best = cenote.minimize(**job, x0=cenote.load("earlier").x, max_evals=20)
    assert fun(warm.x) < 0.1 * fun(from_best.x)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_well_in_the_side_of_a_bowl(seed):
    well = np.random.default_rng(seed).choice([0.15, 0.85], 3)

    def fun(x):
        return np.sum((x - 0.5) ** 2) - 1.5 * max(0, 1 - np.sum((x - well) ** 2) / 0.08**2) ** 2

    assert cenote.minimize(fun, [(0, 1)] * 3, target=-1, max_evals=2500).status == "target"


def test_a_batch_takes_a_fraction_of_the_rounds():
    def rounds(batch):
        counts = []
        job = {
            "target": 1e-6,
            "batch": batch,
            "callback": lambda result: counts.append(result.nfev),
        }
        assert cenote.minimize(rosen, [(-2, 2.5)] * 3, **job).status == "target"
        return np.ceil(np.diff([0, *counts]) / 16).sum()

    assert rounds(16) < 0.5 * rounds(1)

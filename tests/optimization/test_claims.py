"""Why a job stopped, and settings that are honoured or refused."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

import cenote
from cenote.solvers import Findings, Reason, Request
from tests.support import bowl, cli, recorded, rough, write

DESCENTS = ["bfgs", "dfp", "fletcher-reeves", "newton", "coordinate", "solis-wets", "trust-region"]


@pytest.mark.parametrize("method", ["bfgs", "dfp", "newton", "auto", "tunneling", "multistart"])
def test_a_gradient_of_the_wrong_sign_is_named(method):
    result = cenote.minimize(
        lambda x: (x - 3) ** 2, (-2, 5), jac=lambda x: 2 * (3 - x), method=method, max_evals=900
    )
    assert (result.status, result.success) == ("bad-gradient", False)
    assert "the gradient disagrees" in result.message
    assert result.x == pytest.approx(3, abs=1e-4)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([1.0, 1.0, -1.0, 0.0]))
def test_a_gradient_is_blamed_only_if_a_part_of_it_is_wrong(seed, factor):
    x0 = np.random.default_rng(seed).uniform(-2, 2, 3)
    result = cenote.minimize(
        rosen, [(-2, 2)] * 3, x0=x0, method="bfgs", jac=lambda x: rosen_der(x) * [1, factor, 1]
    )
    assert result.success == (factor == 1)
    assert result.status != "bad-gradient" or factor != 1


def test_a_constraints_wrong_jac_is_named():
    limit = {"type": "ineq", "fun": lambda x: x.sum() - 2, "jac": lambda x: -np.ones(2)}
    result = cenote.minimize(
        lambda x: (x @ x, 2 * x), [(-5, 5)] * 2, jac=True, constraints=limit, max_evals=300
    )
    assert (result.status, "jac of constraint 1" in result.message) == ("bad-gradient", True)


@pytest.mark.parametrize("method", [*DESCENTS, "golden", "brent"])
def test_a_descent_that_ends_against_failures_is_no_success(method):
    result = cenote.minimize(lambda x: math.nan if x > 6 else (x - 8) ** 2, (0, 10), method=method)
    assert (result.status, result.success) == ("blocked", False)
    assert "bound or constraint" in result.message


def test_an_outage_is_no_convergence():
    fun, calls = recorded(lambda x: math.nan if 10 < len(calls) <= 60 else rosen(x))
    result = cenote.minimize(fun, [(-2, 2)] * 2, method="bfgs")
    assert not result.success or result.fun < 1e-8


def test_a_stall_is_no_success_and_says_what_to_try():
    result = cenote.minimize(rough(bowl(3), 1e-3), [(0, 1)] * 3, method="bfgs")
    assert (result.status, result.success) == ("stalled", False)
    assert "trust-region" in result.message
    assert cenote.minimize("1/x", (-1, 2), method="shubert").status == "stalled"


def test_the_command_exits_with_1_after_a_stall():
    write("model.py", "def f(x):\n    return float('nan') if x[0] > 6 else -x[0]")
    done = cli("minimize", "model.py:f", "-b", "x=0:10", "-m", "bfgs", "--checkpoint", "j", code=1)
    assert "blocked" in done.stdout
    assert cenote.load("j").status == "blocked"


@pytest.mark.parametrize(
    ("findings", "status", "success"),
    [
        (None, "finished", True),
        (Findings(message="done"), "finished", True),
        (Findings(reason=Reason.CONVERGED), "converged", True),
        (Findings(reason=Reason.STALLED), "stalled", False),
    ],
)
def test_nothing_defaults_to_converged(findings, status, success):
    def own(task):
        yield Request(task.centre[None])
        return findings

    result = cenote.minimize("x", (0, 1), method=own)
    assert (result.status, result.success) == (status, success)


@pytest.mark.parametrize("fun", [lambda x: x[0] >= 2, lambda x: x >= 2, lambda x: [1.0, True]])
def test_a_constraint_that_says_true_or_false_is_refused(fun):
    with pytest.raises(cenote.InputError, match=r"return x\[0\] - 2"):
        cenote.minimize(sum, [(0, 5)], constraints={"type": "ineq", "fun": fun})


def test_a_programs_constraint_that_says_true_or_false_is_refused():
    write("output", '{"value": 1, "constraints": [false]}')
    result = cenote.minimize(cenote.Command("sh -c 'cat output' {x}"), (0, 1), max_evals=2)
    assert (result.status, "true or false" in result.message) == ("failed", True)


@pytest.mark.parametrize(
    ("method", "limit"),
    [
        ("auto", "x1+x2+x3+x4+x5+x6+x7+x8 <= 1"),
        ("bfgs", "x1+x2+x3+x4+x5+x6+x7+x8 <= 1"),
        ("trust-region", LinearConstraint(np.ones(8), ub=1)),
    ],
)
@pytest.mark.slow
def test_a_search_starts_inside_the_constraints_that_it_knows(method, limit):
    def fun(x):
        return math.nan if x.sum() > 1 + 1e-12 else np.sum((x - 0.2) ** 2)

    result = cenote.minimize(fun, [(0, 1)] * 8, constraints=limit, method=method, max_evals=400)
    assert result.fun == pytest.approx(8 * 0.075**2, abs=1e-5)
    assert result.nfail < 20


@pytest.mark.parametrize("method", ["auto", "bfgs", "trust-region", "augmented-lagrangian"])
@pytest.mark.parametrize(
    "job",
    [
        {"constraints": "x1^2 + x2^2 <= 1", "keep_feasible": True},
        {"constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)},
    ],
)
def test_keep_feasible_never_leaves_the_constraints(method, job):
    def fun(x):
        assert x @ x <= 1 + 1e-15
        return x[0] + 2 * x[1]

    result = cenote.minimize(fun, [(-2, 4)] * 2, method=method, x0=[3, 3], max_evals=500, **job)
    assert result.fun == pytest.approx(-math.sqrt(5), abs=1e-5)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_keep_feasible_holds_for_random_polytopes(seed, with_integer, noisy):
    random = np.random.default_rng(seed)
    rows, inside = random.normal(size=(4, 3)), random.integers(1, 9, 3)
    limits = LinearConstraint(rows, ub=rows @ inside + random.random(4), keep_feasible=True)
    bounds = [(0, 9), (0, 9), (0, 9, "int") if with_integer else (0, 9)]
    result = cenote.minimize(sum, bounds, constraints=limits, max_evals=12, noisy=noisy)
    assert (result.history.x @ rows.T <= limits.ub + 1e-12).all()
    assert result.success
    assert result.nfev == 12


def test_keep_feasible_casts_no_doubt_on_a_right_gradient():
    result = cenote.minimize(
        lambda x: np.sum((x - 3) ** 2),
        [(-1e20, 1e20)] * 2,
        jac=lambda x: 2 * (x - 3),
        constraints=LinearConstraint([1, 1], ub=2, keep_feasible=True),
        max_evals=1000,
    )
    assert (result.success, result.x) == (True, pytest.approx([1, 1], abs=1e-4))


@pytest.mark.slow
def test_a_small_feasible_region_in_a_generous_box():
    rows = [[1, 1, 2], [2, 0, 3], [2, 1, 3]]
    limits = LinearConstraint(rows, ub=[4, 5, 7], keep_feasible=True)
    result = cenote.minimize(
        lambda x: -x @ [3, 2, 4], [(0, 1e20)] * 3, constraints=limits, max_evals=200
    )
    assert result.fun == pytest.approx(-10.5, abs=1e-4)


def test_keep_feasible_with_nothing_feasible_evaluates_nothing():
    result = cenote.minimize(sum, [(0, 1)], constraints="x >= 2", keep_feasible=True)
    assert (result.nfev, result.success) == (0, False)


@pytest.mark.parametrize(
    ("constraints", "advice"), [((), "Give some"), ("x^2 == 1", "narrow range")]
)
def test_keep_feasible_is_refused_where_it_cannot_hold(constraints, advice):
    with pytest.raises(cenote.InputError, match=advice):
        cenote.minimize("x", (0, 2), constraints=constraints, keep_feasible=True)


def test_a_proof_finds_feasible_points_that_lie_only_on_a_bound():
    formula, rule = "asin(x+y)*y + 0.4*x + 0.4*y", "ceil(x) + x <= 0.5"
    result = cenote.minimize(formula, [(0, 1)] * 2, constraints=rule, method="covering")
    assert (result.success, result.x.tolist()) == (True, [0, 0])


def test_a_few_lucky_draws_reach_no_target():
    def reached(seed):
        random = np.random.default_rng(seed)
        settings = {"noisy": True, "target": -0.5, "seed": seed, "max_evals": 22}
        return cenote.minimize(lambda x: x @ x + random.normal(), [(-2, 2)] * 2, **settings).status

    assert "target" not in map(reached, range(12))


def test_an_output_constraint_is_met_within_few_evaluations():
    def model(p):
        return {"sum": p.sum(), "r": p @ p}

    result = cenote.minimize(
        model, [(-3, 3)] * 2, objective="sum", constraints="r <= 2", max_evals=24
    )
    assert result.fun == pytest.approx(-2, abs=0.02)


def test_equal_measurements_give_no_absurd_precision():
    with cenote.Stepper([(0, 1)] * 2, noisy=True) as stepper:
        stepper.ingest([point | {"fun": 3} for point in stepper.suggest(4)])
        assert not 0 < stepper.result.fun_stderr < 1e-6

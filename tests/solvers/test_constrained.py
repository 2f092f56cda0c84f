import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cenote
from benchmarks.suites import PUBLISHED, black_box
from cenote.solvers.registry import METHODS

PAPERS_SETTINGS = {"scale": False, "reuse": False, "finish": False, "inner_evals": 10_000}


@pytest.mark.parametrize("name", PUBLISHED["constrained"])
@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.slow
def test_the_papers_problems_in_a_tenth_of_its_evaluations(name, hidden):
    problem = black_box(name)
    given = (problem.value, problem.bounds) if hidden else (name,)
    constraints = problem.constraints() if hidden else ()
    result = cenote.minimize(*given, method="augmented-lagrangian", constraints=constraints)
    assert problem.is_solved_by(result.x, result.fun)
    assert result.nfev <= PUBLISHED["constrained"][name]["paper"]["evaluations"] / 10


@pytest.mark.slow
def test_the_papers_settings_are_reachable():
    result = cenote.minimize(
        "g11", method="augmented-lagrangian", options=PAPERS_SETTINGS, max_evals=240_000
    )
    assert result.fun == pytest.approx(0.75, abs=1e-3)
    assert result.details["rounds"] > 5


@pytest.mark.parametrize("inner", ["bfgs", "newton"])
def test_the_multipliers_converge_without_sqp(inner):
    options = {"inner": inner, "finish": False}
    rules = ["x + y == 2", "x <= 4"]
    result = cenote.minimize(
        "x^2 + y^2",
        [(-5, 5)] * 2,
        method="augmented-lagrangian",
        constraints=rules,
        options=options,
    )
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.multipliers == pytest.approx([-2, 0], abs=1e-3)


@pytest.mark.parametrize(
    "method",
    [
        name
        for name, each in METHODS.items()
        if each.constraints and not (each.needs_residuals or each.needs_fronts)
    ],
)
@pytest.mark.slow
def test_contradictory_constraints_show_the_least_violation(method):
    budget = 100 if method in ("trust-region", "surrogate") else None  # their steps are slow
    rules = ["x >= 2", "x <= 1"]
    result = cenote.minimize("x", (-5, 5), method=method, constraints=rules, max_evals=budget)
    assert (result.success, result.status, len(result.optima)) == (False, "infeasible", 0)
    assert "no feasible point" in result.message
    assert result.violation == pytest.approx(0.5, abs=1e-2)


@pytest.mark.parametrize(
    "constraint",
    [
        "2 <= x1 + x2 <= 9",
        {"type": "ineq", "fun": lambda x, least: x[0] + x[1] - least, "args": (2,)},
        {"type": "eq", "fun": lambda x: x[0] + x[1] - 2, "jac": lambda x: [1, 1]},
        LinearConstraint([[1, 1], [1, -1]], [2, -np.inf], [np.inf, 3]),
        NonlinearConstraint(np.sum, 2, 5),
    ],
)
def test_each_way_to_write_a_constraint(constraint):
    result = cenote.minimize(lambda x: x @ x, [(-5, 5)] * 2, constraints=constraint, max_evals=200)
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.violation <= 1e-6


def test_the_global_one_of_several_feasible_islands_is_found():
    islands = "min((x + 3)^2 + y^2, (x - 4)^2 + (y - 4)^2) <= 0.25"
    result = cenote.maximize("x + y", [(-5, 5)] * 2, constraints=islands, x0=[-3, 0])
    assert result.fun == pytest.approx(8 + 0.5**0.5, abs=1e-4)


def test_a_point_that_fails_when_evaluated_again_is_passed_over():
    seen = set()

    def once(x):
        fresh = tuple(x) not in seen
        seen.add(tuple(x))
        return x @ x if fresh else float("nan")

    result = cenote.minimize(
        once,
        [(-5, 5)] * 2,
        constraints={"type": "ineq", "fun": lambda x: x[0] + x[1] - 2},
        method="augmented-lagrangian",
        options={"reuse": False, "inner_evals": 40},
        max_evals=300,
    )
    assert result.violation <= 1e-6
    assert result.fun == pytest.approx(result.x @ result.x)

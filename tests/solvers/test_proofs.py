"""Bounds under constraints, with integers and on log scales."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.problems import catalogue
from cenote.problems.formula import Formula
from tests.problems.formulas import formulas

provers = pytest.mark.parametrize("method", ["auto", "covering"])
KNAPSACK = dict.fromkeys("abcd", (0, 20, "int"))


@provers
def test_the_readmes_constrained_example_ends_with_a_proof(method):
    result = cenote.minimize("x^2 + y^2", [(-5, 5)] * 2, constraints="x + y >= 2", method=method)
    assert "proven" in result.message
    assert 2 - 1e-4 < result.bound <= 2 - 2e-6 + 1e-9  # the margin of 1e-6 is worth that much


@provers
@pytest.mark.parametrize("name", ["g04", "g06", "g11", "g12", "g15"])
@pytest.mark.slow
def test_published_problems_are_proven(method, name):
    result, optimum = cenote.minimize(name, method=method), catalogue.find(name).optimum
    assert result.fun == pytest.approx(optimum, rel=1e-5)
    assert 0 <= result.fun - result.bound <= 1e-4 * abs(optimum)


@provers
def test_a_knapsack_with_an_equality(method):
    job = {"constraints": "52*a + 40*b + 34*c + 21*d == 670", "method": method}
    result = cenote.minimize("18*a + 6*b + 8*c + 5*d", KNAPSACK, **job)
    assert (result.fun, result.bound) == (110, pytest.approx(110, abs=1e-3))


def test_a_black_box_trades_integers_along_an_equality():
    on_budget = {"type": "eq", "fun": lambda x: x @ [52, 40, 34, 21] - 670}
    result = cenote.minimize(
        lambda x: x @ [18, 6, 8, 5], KNAPSACK, constraints=on_budget, max_evals=1500
    )
    assert (result.fun, result.bound) == (110, None)


@provers
def test_a_log_scale_keeps_the_proof(method):
    result = cenote.minimize("sin(3*x) + x/5", (0.1, 10, "log"), method=method)
    assert result.fun - 1e-6 < result.bound <= result.fun == pytest.approx(-0.68806, abs=1e-4)


@provers
def test_integers_logs_and_constraints_together(method):
    bounds = {"n": (0, 50, "int"), "x": (0.001, 10, "log")}
    result = cenote.maximize("3*n + 2*x", bounds, constraints="2*n + x^2 <= 21.5", method=method)
    assert result.fun <= result.bound == pytest.approx(30 + 2 * 1.5**0.5, abs=1e-3)


@provers
@pytest.mark.parametrize(
    ("bounds", "constraints"),
    [([(-5, 5)] * 2, ["x^2 + y^2 <= 1", "x + y >= 2"]), ([(0, 9, "int")] * 2, ["2*x + 4*y == 7"])],
)
def test_that_nothing_is_feasible_is_proven(method, bounds, constraints):
    result = cenote.minimize("x + y", bounds, constraints=constraints, method=method)
    assert (result.status, result.bound) == ("infeasible", np.inf)
    assert "proven: there is no feasible point" in result.message


def test_without_a_proof_no_feasible_point_was_only_not_found():
    result = cenote.minimize(sum, [(0, 1)], constraints="x >= 2", max_evals=50)
    assert (result.bound, "proven" in result.message) == (None, False)
    assert "no feasible point was found" in result.message


def test_covering_refuses_constraints_that_it_cannot_bound():
    with pytest.raises(cenote.InputError, match="every constraint are formulas"):
        cenote.minimize("x", (0, 1), method="covering", constraints={"type": "eq", "fun": abs})


@provers
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["<=", "=="]))
def test_small_integer_programs_agree_with_brute_force(method, seed, relation):
    linear, square, first, second = np.random.default_rng(seed).integers(-6, 7, (4, 3))

    def written(weights, form):
        return " + ".join(
            f"{w}*{form.format(name)}" for w, name in zip(weights, "abc", strict=True)
        )

    result = cenote.minimize(
        f"{written(linear, '{}')} + {written(square, 'a*{}')}",
        dict.fromkeys("abc", (-3, 4, "int")),
        constraints=[f"{written(first, '{}')} {relation} 5", f"{written(second, '{}^2')} <= 9"],
        method=method,
    )
    points = np.array(list(itertools.product(range(-3, 5), repeat=3)))
    is_met = (points @ first == 5) | ((points @ first < 5) & (relation == "<="))
    values = (points @ linear + points[:, 0] * (points @ square))[
        is_met & (points**2 @ second <= 9)
    ]
    assert result.bound == pytest.approx(values.min() if len(values) else np.inf, abs=1e-3)
    assert result.fun == values.min() if len(values) else result.status == "infeasible"


@settings(max_examples=30)
@given(objective=formulas, limit=formulas, scale=st.sampled_from(["", "int", "log"]))
def test_no_feasible_sample_beats_a_proven_bound(objective, limit, scale):
    bounds = {"x": (-2, 3), "y": (1, 4, scale) if scale else (-1, 4)}
    try:
        result = cenote.minimize(objective, bounds, constraints=f"{limit} <= 0.5", max_evals=80)
    except cenote.InputError:  # a constant that overflows
        return
    samples = np.random.default_rng(0).uniform([-2, bounds["y"][0]], [3, 4], (3000, 2))
    samples = np.vstack([samples, np.round(samples, 1), result.history.x])
    samples[:, 1] = np.rint(samples[:, 1]) if scale == "int" else samples[:, 1]
    values, limits = (
        Formula(text, "xy").evaluate(samples, False)[0] for text in (objective, limit)
    )
    feasible = values[np.isfinite(values) & np.isfinite(limits) & (limits - 0.5 <= 1e-6)]
    assert result.bound is None or not (feasible < result.bound).any()

"""The updates and search directions, against what holds on a quadratic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cenote.solvers.constrained.sqp import damped_bfgs_update
from cenote.solvers.local.search_directions import (
    ConjugateGradients,
    LimitedMemory,
    VariableMetric,
    bfgs_update,
    dfp_update,
)
from tests.support import random_hessian

cases = given(seed=st.integers(0, 2**32), size=st.integers(2, 6))


def textbook_bfgs(inverse, step, change):
    projection = np.eye(len(step)) - np.outer(step, change) / (step @ change)
    return projection @ inverse @ projection.T + np.outer(step, step) / (step @ change)


@pytest.mark.parametrize("update", [bfgs_update, dfp_update])
@cases
def test_an_update_meets_the_secant_equation_and_stays_positive_definite(update, seed, size):
    random = np.random.default_rng(seed)
    step = random.standard_normal(size)
    change = random_hessian(random, size) @ step
    updated = update(random_hessian(random, size) * 10 ** random.uniform(-5, 0), step, change)
    assert updated @ change == pytest.approx(step, abs=1e-8)
    assert updated == pytest.approx(updated.T)
    assert np.linalg.eigvalsh(updated).min() > 0


@cases
def test_bfgs_is_the_textbooks_after_scaling_and_dfp_is_its_dual(seed, size):
    random = np.random.default_rng(seed)
    inverse = random_hessian(random, size) * 10 ** random.uniform(-5, 0)
    step = random.standard_normal(size)
    change = random_hessian(random, size) @ step
    scaling = np.clip(step @ change / (change @ inverse @ change), 1, 10)
    expected = textbook_bfgs(scaling * inverse, step, change)
    assert bfgs_update(inverse, step, change) == pytest.approx(expected, abs=1e-9)
    dual = np.linalg.inv(textbook_bfgs(np.linalg.inv(inverse), change, step))
    assert dfp_update(inverse, step, change) == pytest.approx(dual, rel=1e-5, abs=1e-8)


@cases
def test_the_two_loops_multiply_by_the_matrix_of_the_latest_steps(seed, size):
    random = np.random.default_rng(seed)
    hessian, rule = random_hessian(random, size), LimitedMemory(3)
    pairs = [(step, hessian @ step) for step in random.standard_normal((5, size))]
    for pair in pairs:
        rule.update(*pair)
    step, change = pairs[-1]
    inverse = np.eye(size) * (step @ change) / (change @ change)
    for pair in pairs[-3:]:
        inverse = textbook_bfgs(inverse, *pair)
    gradient = random.standard_normal(size)
    assert rule.direction(gradient, np.ones(size, bool)) == pytest.approx(-inverse @ gradient)


@pytest.mark.parametrize(
    "make",
    [
        lambda: VariableMetric(bfgs_update),
        lambda: VariableMetric(dfp_update),
        LimitedMemory,
        ConjugateGradients,
    ],
)
@cases
def test_exact_line_searches_end_a_quadratic_in_n_steps(make, seed, size):
    random = np.random.default_rng(seed)
    hessian, x, rule = random_hessian(random, size, 20), random.standard_normal(size), make()
    for _ in range(size):
        direction = rule.direction(gradient := hessian @ x, np.ones(size, bool))
        direction = -gradient if direction is None else direction
        step = -direction * (gradient @ direction) / (direction @ hessian @ direction)
        rule.update(step, hessian @ step)
        x = x + step
    assert x == pytest.approx(0, abs=1e-7)


@cases
def test_a_held_variable_leaves_newtons_step_in_the_others(seed, size):
    random = np.random.default_rng(seed)
    hessian, gradient = random_hessian(random, size), random.standard_normal(size)
    rule = VariableMetric(bfgs_update)
    rule.inverse = np.linalg.inv(hessian)
    expected = [0, *-np.linalg.solve(hessian[1:, 1:], gradient[1:])]
    assert rule.direction(gradient, np.arange(size) > 0) == pytest.approx(expected)


@cases
def test_damping_keeps_sqps_hessian_positive_whatever_the_curvature(seed, size):
    random = np.random.default_rng(seed)
    hessian, (step, change) = random_hessian(random, size), random.standard_normal((2, size))
    change *= -np.sign(step @ change)
    damped = damped_bfgs_update(hessian, step, change, False)
    assert np.linalg.eigvalsh(damped).min() > 0
    assert step @ damped @ step == pytest.approx(0.2 * step @ hessian @ step)
    change = 3 * hessian @ step
    assert damped_bfgs_update(hessian, step, change, False) @ step == pytest.approx(change)

"""Steps of quadratic and of least-squares models, against independent solutions."""

import numpy as np
import pytest
from scipy import optimize

from cenote.solvers.models.trust_region_step import in_box, under_constraints
from cenote.solvers.squares.damped_step import Subproblem
from cenote.solvers.squares.linear_model import Slopes


def test_the_free_variables_make_up_for_one_that_stops_at_its_bound():
    gradient, hessian = np.array([-4.0, -1.0]), np.array([[2.0, 1.0], [1.0, 2.0]])
    step = in_box(gradient, hessian, np.eye(2), 99.0, np.full(2, -9.0), np.array([1.0, 9.0]))
    assert step == pytest.approx([1, 0], abs=1e-9)  # where 1 + 2 y - 1 = 0


def test_a_step_ends_on_a_curved_constraint():
    """The least x + y within the unit circle around (0.6, 0.75), from a point near its edge."""
    centre = np.array([0.6, 0.75])
    values, slopes = np.array([0, centre @ centre - 1]), np.array([[1, 1], -2 * centre])
    hessians, sides = np.array([np.zeros((2, 2)), 2 * np.eye(2)]), np.full(2, 0.15)
    step = under_constraints(values, slopes, hessians, np.array([False]), -sides, sides)
    assert step.direction == pytest.approx(centre - 0.5**0.5, abs=2e-3)


@pytest.mark.parametrize("radius", [0.01, 0.1, 99.0])
def test_a_damped_step_is_the_least_squares_one_within_its_radius(radius):
    random, room = np.random.default_rng(0), np.full(3, np.inf)
    jacobian, residuals = random.normal(size=(8, 3)), 3 * random.normal(size=8)
    slopes = Slopes(2 * residuals @ jacobian, jacobian, np.empty((0, 3)))
    move = (
        Subproblem(slopes, None, np.empty(0, bool), (-room, room)).solve(np.empty(0), radius).move
    )
    whole, length = np.linalg.lstsq(jacobian, -residuals, None)[0], np.linalg.norm(move)
    assert length == pytest.approx(min(radius, np.linalg.norm(whole)), rel=0.1)
    best = optimize.minimize(
        lambda step: np.sum((residuals + jacobian @ step) ** 2),
        np.zeros(3),
        constraints={"type": "ineq", "fun": lambda step: 1 - step @ step / length**2},
        tol=1e-12,
    )
    assert move == pytest.approx(best.x, abs=1e-3 * length)

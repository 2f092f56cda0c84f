"""The CMA-ES update, against the invariances and limits that its theory gives."""

import numpy as np
import pytest

from cenote.solvers import Task
from cenote.solvers.stochastic.cma import Cma, default_population
from tests.support import driven


def started(size, seed=0, sigma=0.01):
    task = Task([0] * size, [1] * size)
    return Cma(task, np.random.default_rng(seed), task.centre, sigma, default_population(size))


def sampled(cma, fun, generations):
    points = []
    for _ in range(generations):
        driven(cma.generation(), lambda x: points.append(x) or fun(x))
    return np.reshape(points, (generations, cma.population, -1))


def test_only_the_order_of_the_values_matters():
    def fun(x):
        return np.sum((x - 0.4) ** 2)

    plain = sampled(started(4), fun, 30)
    assert np.array_equal(plain, sampled(started(4), lambda x: np.exp(9 * fun(x)) - 5, 30))


def test_under_random_selection_the_step_size_does_not_drift():
    random, changes = np.random.default_rng(1), []
    for seed in range(60):
        sampled(cma := started(5, seed, 1e-4), lambda x: random.random(), 40)
        changes.append(np.log(cma.sigma / 1e-4))
    assert abs(np.mean(changes)) < 0.4 < np.std(changes)


def test_on_a_slope_the_step_size_grows():
    sampled(cma := started(5, sigma=1e-6), np.sum, 20)
    assert cma.sigma > 1e-5


def test_the_covariance_becomes_the_inverse_hessian():
    axes = np.linalg.qr(np.random.default_rng(3).standard_normal((4, 4)))[0]
    hessian = (axes * [1, 1e2, 1e3, 1e5]) @ axes.T
    points = sampled(started(4), lambda x: (x - 0.45) @ hessian @ (x - 0.45), 160)[-25:]
    steps = points - points.mean(axis=1, keepdims=True)
    steps /= np.sqrt(np.einsum("gki,ij,gkj->g", steps, hessian, steps))[:, None, None]
    products = np.linalg.eigvals(np.cov(steps.reshape(-1, 4).T) @ hessian).real
    assert products.max() / products.min() < 4
    assert points[-1] == pytest.approx(0.45, abs=1e-6)


def test_a_generation_that_does_not_move_shrinks_sigma_at_the_tutorials_rate():
    """With n = 10, mu_eff is 3.1673, so (55) gives c_sigma = 0.28443 and d_sigma = 1.28443."""
    cma = started(10)
    steps = np.zeros((10, 10))
    steps[5:] = 1.0  # only the worse half has moved
    cma.update(steps, steps)
    assert np.log(cma.sigma / 0.01) == pytest.approx(-0.28443 / 1.28443, rel=1e-4)


def test_the_mean_and_the_covariance_follow_the_tutorial():
    """With n = 10, its table 1 gives c_c = 0.29499 and c_1 = 0.015284."""
    cma, raw = started(10), np.log(5.5) - np.log(np.arange(1, 11))
    moves = np.eye(10)  # so that each weight shows in one entry
    cma.update(moves, moves)
    weights = raw[:5] / raw[:5].sum()
    assert (cma.mean[:5] - 0.5) / 0.01 == pytest.approx(weights)
    # Off the diagonal, only the evolution path adds anything.
    path = np.sqrt(0.29499 * (2 - 0.29499) * 3.1673) * weights
    assert cma.covariance[0, 1:5] == pytest.approx(0.015284 * path[0] * path[1:], rel=1e-3)

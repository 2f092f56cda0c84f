"""Dominance, hypervolume and its expected improvement, against independent calculations."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from cenote.solvers.common import dominance
from cenote.solvers.fronts.hypervolume_improvement import (
    Boxes,
    HypervolumeImprovement,
    log_shortfall,
)
from cenote.solvers.fronts.nsga import crossover_spreads, mutation_steps
from cenote.solvers.models.gaussian_process import Observations, Posterior

LATTICES = st.integers(2, 4).flatmap(
    lambda size: st.lists(st.tuples(*[st.integers(1, 5)] * size), min_size=1, max_size=8)
)


def cells_dominated_by(points, side=6):
    cells = itertools.product(range(side), repeat=points.shape[1])
    return sum((points <= cell).all(axis=1).any() for cell in cells)


@settings(max_examples=25)
@given(LATTICES)
def test_the_boxes_and_the_hypervolume_share_the_lattice(rows):
    points = np.array(rows, float)
    reference, count = np.full(points.shape[1], 6.0), cells_dominated_by(points)
    assert dominance.hypervolume(points, reference) == pytest.approx(count)
    boxes = Boxes.not_dominated_by(points, reference)
    assert (boxes.upper - boxes.lower).prod(axis=1).sum() == reference.prod() - count
    new = np.full((1, len(reference)), 2.0)
    assert boxes.volumes_beyond(new) == [cells_dominated_by(np.vstack([points, new])) - count]


def test_a_large_front_of_six_objectives_is_estimated_closely():
    points = np.abs(np.random.default_rng(0).normal(size=(500, 6)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    reference, twice = np.full(6, 1.1), np.vstack([points[:300], points[:300]])
    assert not dominance.has_exact_hypervolume(twice)
    exact = dominance.hypervolume(points[:300], reference)
    assert dominance.hypervolume(twice, reference) == pytest.approx(exact, rel=0.01)


def test_the_order_is_by_violation_then_front_then_crowding():
    scores = np.array([[0, 8], [1, 7], [2, 3], [4, 0], [3, 4], [-9, -9], [-8, -8]], float)
    distances = dominance.crowding_distances(scores[:4])
    assert distances.tolist() == [np.inf, 2 / 4 + 5 / 8, 3 / 4 + 7 / 8, np.inf]
    excesses = np.array([0, 0, 0, 0, 0, 2, 1])
    assert dominance.pareto_ranking(scores, excesses).tolist() == [0, 3, 2, 1, 4, 6, 5]


@pytest.mark.parametrize(("mean", "deviation"), [(0.0, 1.0), (1.5, 0.1), (0.2, 1e-3), (-1, 3.0)])
def test_the_shortfall_is_the_integral_of_the_distribution(mean, deviation):
    cdf = stats.lognorm(deviation, scale=np.exp(mean)).cdf
    expected = integrate.quad(cdf, 0, 2, points=[1.22, 1.9], epsabs=0)[0]
    assert log_shortfall(np.array(2.0), mean, deviation)[0] == pytest.approx(np.log(expected))


def test_far_from_the_front_the_logarithm_still_falls_as_a_normal_tail():
    value, by_mean, _ = log_shortfall(np.array(1.0), 1.0, 1e-4)
    assert (value, by_mean) == pytest.approx((-0.5e8, -1e8), rel=1e-3)


@pytest.mark.parametrize("count", [2, 3])
def test_the_expected_improvement_is_the_mean_over_draws_and_has_its_gradient(count):
    random = np.random.default_rng(count)
    places, outputs = random.random((9, 2)), random.normal(size=(count, 9))
    data = [Observations(places, np.arange(2), each, np.ones(9)) for each in outputs]
    posterior = Posterior(data, [np.log([0.2, 0.3, 1.0, 1e-6])] * count)
    centres, units = random.random(count), 0.3 + random.random(count) / 2
    known = np.exp(centres + units * outputs.T)
    reference = known.max(axis=0) + 1
    no_limits = np.empty(0, int), np.empty((0, 1)), np.empty((0, 1))
    boxes = Boxes.not_dominated_by(known, reference)
    acquisition = HypervolumeImprovement(posterior, np.inf, *no_limits, boxes, centres, units)
    x = np.array([[0.95, 0.03]])
    means, variances = (each[:, 0] for each in posterior.predict(x))
    normals = stats.norm.ppf(stats.qmc.Sobol(count, seed=0).random(2048))
    draws = np.exp(centres + units * (means + np.sqrt(variances) * normals))
    volumes = [dominance.hypervolume(np.vstack([known, each]), reference) for each in draws]
    gain = np.mean(volumes) - dominance.hypervolume(known, reference)
    value, gradient = acquisition.with_gradient(x)
    assert np.exp(value[0]) == pytest.approx(gain, rel=0.02)
    differences = (acquisition(x + 1e-6 * np.eye(2)) - acquisition(x - 1e-6 * np.eye(2))) / 2e-6
    assert gradient[0] == pytest.approx(differences, rel=1e-4)


@pytest.mark.parametrize("chance", [0.01, 0.3, 0.5, 0.8, 0.999])
def test_crossover_and_mutation_have_their_densities(chance):
    spread, step = (float(each(np.array(chance))) for each in (crossover_spreads, mutation_steps))
    below = integrate.quad(lambda b: 10.5 * (b**20 if b < 1 else b**-22), 0, spread, points=[1])
    assert below[0] == pytest.approx(chance)
    below = integrate.quad(lambda d: 10.5 * (1 - abs(d)) ** 20, -1, step, points=[0])
    assert below[0] == pytest.approx(chance)

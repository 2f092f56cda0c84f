"""The parts of the searches by models, against their mathematics."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.solvers import Answer, Request, Task
from cenote.solvers.common.compose import in_batches
from cenote.solvers.common.roughness import FLAT, difference_step, errors_in, probe_points
from cenote.solvers.models import trust_region_step
from cenote.solvers.models.quadratic_model import PRIOR, Design
from cenote.solvers.models.regression import regress
from cenote.solvers.models.samples import Samples
from tests.support import driven, random_hessian, rough

seeds, sizes = st.integers(0, 10**6), st.integers(1, 5)
quick = settings(max_examples=30)


def fitted(offsets, values):
    design, variances = Design(offsets), PRIOR
    for _ in range(10):
        model = design.fit(values[:, None], np.ones(len(values)), values.min()[None], variances)
        variances = model.variances
    return model


@quick
@given(seeds, sizes)
def test_a_quadratic_is_recovered(seed, size):
    random = np.random.default_rng(seed)
    hessian, slopes = random_hessian(random, size), random.normal(size=size)
    offsets = random.normal(size=((size + 3) ** 2, size))
    values = 7 + offsets @ slopes + np.einsum("ij,jk,ik->i", offsets, hessian, offsets) / 2
    model = fitted(offsets, values)
    assert model.slopes[0] == pytest.approx(slopes, abs=1e-2)
    assert model.hessians[0] == pytest.approx(hessian, abs=1e-2)


def test_noise_is_measured_and_not_interpolated():
    random = np.random.default_rng(0)
    offsets = random.normal(size=(100, 2))
    truth = np.square(offsets).sum(axis=1)
    model = fitted(offsets, truth + 0.2 * random.normal(size=100))
    assert model.noise == pytest.approx(0.2, rel=0.3)
    assert np.std(model.fitted[:, 0] - truth) < 0.1


@quick
@given(seeds)
def test_regression_is_generalized_least_squares(seed):
    random = np.random.default_rng(seed)
    kernel, errors = random_hessian(random, 9), random.uniform(0.5, 2, 9)
    trend, y, variances = random.normal(size=(9, 2)), random.normal(size=(9, 1)), np.array([2, 3.0])
    fit = regress(kernel[None], errors[None], trend, y, variances, variances, steps=0)
    inverse = np.linalg.inv(2 * kernel + 3 * np.diag(errors))
    covariance = np.linalg.inv(trend.T @ inverse @ trend)
    assert fit.covariance == pytest.approx(covariance, abs=1e-2)
    assert fit.coefficients == pytest.approx(covariance @ trend.T @ inverse @ y, abs=1e-3)


@quick
@given(seeds, sizes, st.booleans())
def test_no_point_of_the_ball_is_lower_than_the_step(seed, size, is_hard):
    random = np.random.default_rng(seed)
    hessian = random_hessian(random, size) - 20 * random.random() * np.eye(size)
    gradient, lowest = random.normal(size=size), np.linalg.eigh(hessian)[1][:, 0]
    gradient -= is_hard * (gradient @ lowest) * lowest
    step = trust_region_step.in_ball(gradient, hessian, 0.5)
    rivals = random.normal(size=(500, size))
    rivals *= 0.5 * random.random((500, 1)) ** 0.2 / np.linalg.norm(rivals, axis=1, keepdims=True)
    values = [s @ gradient + s @ hessian @ s / 2 for s in (step, *rivals)]
    assert np.linalg.norm(step) <= 0.5 * 1.011
    assert values[0] <= min(values) + 1e-9


@quick
@given(seeds, sizes)
def test_a_step_within_bounds_stays_there_and_gains(seed, size):
    random = np.random.default_rng(seed)
    gradient, hessian = random.normal(size=size), random_hessian(random, size, 5)
    lower, upper = -0.2 * random.random(size), 0.2 * random.random(size)
    step = trust_region_step.in_box(gradient, hessian, np.eye(size), 1.0, lower, upper)
    assert ((lower <= step) & (step <= upper)).all()
    assert step @ gradient + step @ hessian @ step / 2 < 0


@quick
@given(st.lists(st.tuples(st.integers(0, 3), st.floats(-9, 9) | st.just(math.inf)), min_size=2))
def test_repeats_are_pooled_however_they_arrive(evaluations):
    samples, (places, values) = Samples(Task([0], [3])), np.array(evaluations).T
    for part in np.array_split(np.arange(len(values)), 2):
        samples.add(places[part, None], Answer(values[part]))
    for row, (x,) in enumerate(samples.points):
        own = values[(places == x) & (values < math.inf)]
        assert samples.values[row] == pytest.approx(own.mean() if len(own) else math.inf, abs=1e-9)
        assert samples.squares[row, 0] == pytest.approx(len(own) and len(own) * own.var(), abs=1e-9)


@pytest.mark.parametrize(
    ("fun", "least", "most"),
    [
        (lambda x: np.exp(x).sum(), 0, 0),
        (lambda x: np.sum((x - 0.3) ** 2), 0, 0),
        (lambda x: np.exp(900 * (x - 0.3)).sum(), 0, 0),
        (rough(sum, 1e-5), 1e-7, 1e-5),
        (rough(sum, 1e-10), 1e-12, 1e-10),
        (lambda x: round(x.sum(), 3), FLAT, FLAT),
    ],
)
def test_points_in_line_show_the_error(fun, least, most):
    x = np.full(3, 0.3)
    table = np.array([[fun(each)] for each in (x, *probe_points(Task([0] * 3, [1] * 3), x))])
    assert least <= errors_in(table)[0] <= most


@pytest.mark.parametrize("digits", range(7, 11))
def test_values_that_were_printed_seldom_look_smooth(digits):
    missed = 0
    for seed, x in enumerate(np.random.default_rng(0).random((200, 2))):
        points = np.vstack([x, probe_points(Task([0, 0], [1, 1], seed=seed), x)])
        exact = np.exp(points).sum(axis=1, keepdims=True)
        printed = np.array([[float(f"{each:.{digits}g}") - 5] for (each,) in exact])
        assert errors_in(exact)[0] == 0
        missed += errors_in(printed)[0] == 0
    assert missed <= 4


def test_a_difference_step_balances_the_error_against_the_curvature():
    search = difference_step(Task([0], [1]), np.array([0.3]), np.zeros(1), np.array([1e-6]))
    step = driven(search, lambda x: 50 * (x[0] - 0.3) ** 2)
    assert step == pytest.approx(2 * math.sqrt(1e-6 / 100), rel=0.7)


@quick
@given(st.lists(st.lists(st.integers(1, 12), max_size=4), max_size=8), st.integers(2, 7))
def test_batches_are_full_and_each_search_gets_its_own_answers(plans, width):
    numbers, finished, widths = itertools.count(), [], []

    def search(counts):
        for count in counts:
            points = np.array([[float(next(numbers))] for _ in range(count)])
            assert (yield Request(points)).values.tolist() == (-points[:, 0]).tolist()
        finished.append(counts)

    batches, answer = in_batches(map(search, plans), width), None
    with pytest.raises(StopIteration):
        while True:
            points = batches.send(answer).points
            answer = Answer(-points[:, 0])
            widths.append(len(points))
    assert sorted(finished) == sorted(plans)
    assert sum(widths) == sum(map(sum, plans))
    assert max(widths, default=0) <= width
    assert widths[:1] in ([], [width]) or sum(each[0] for each in plans if each) < width


@pytest.mark.parametrize(("size", "count"), [(1, 101), (2, 6), (2, 70), (3, 17), (5, 5), (10, 2)])
def test_a_grid_has_each_node_once_and_any_beginning_covers_the_box(size, count):
    job = {"method": "grid", "options": {"points": count}, "vectorized": True}
    points = cenote.minimize(lambda x: x.sum(axis=1), [(0, 1)] * size, **job).history.x
    assert len(np.unique(points, axis=0)) == len(points) == count**size
    for prefix in (points[:20], points[:100]):
        assert np.abs(prefix.mean(axis=0) - 0.5).max() <= 0.15
        assert prefix.std(axis=0).min() > 0.2
        assert np.abs(np.corrcoef(prefix.T) - np.eye(size)).mean() < 0.2

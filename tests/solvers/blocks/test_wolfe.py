"""The line search, against Wolfe's conditions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cenote.solvers import Task
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.local.wolfe import LOOSE, TIGHT, wolfe_search
from tests.support import driven, random_hessian


def searched(fun, gradient, x, direction, c2, *, reach=1e3, exact=True):
    oracle = Oracle(Task([-reach] * len(x), [reach] * len(x), has_gradient=exact))

    def search():
        origin = yield from oracle.at(x)
        yield from oracle.gradient(origin)
        return (yield from wolfe_search(oracle, origin, direction / (2 * reach), c2, 1e-15))

    return driven(search(), fun, gradient)


@pytest.mark.parametrize("c2", [LOOSE, TIGHT])
@given(seed=st.integers(0, 2**32), size=st.integers(1, 5), decades=st.floats(-4, 2))
def test_a_step_of_any_first_length_ends_in_both_conditions(c2, seed, size, decades):
    random = np.random.default_rng(seed)
    hessian, x = random_hessian(random, size), random.standard_normal(size)

    def fun(x):
        return 0.5 * x @ hessian @ x + np.sum(x**4 - np.cos(x))

    def gradient(x):
        return hessian @ x + 4 * x**3 + np.sin(x)

    direction = -gradient(x) / np.linalg.norm(gradient(x)) * 10**decades
    step = searched(fun, gradient, x, direction, c2).x - x
    slope, end_slope = gradient(x) @ step, gradient(x + step) @ step
    assert fun(x + step) <= fun(x) + 1e-4 * slope < fun(x)
    assert end_slope >= c2 * slope
    assert c2 == LOOSE or end_slope <= -c2 * slope  # the strong form, for conjugate gradients


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("length", [0.5, 7.0])
def test_interpolation_lands_on_a_parabolas_vertex(exact, length):
    found = searched(
        lambda x: (x[0] - 3) ** 2,
        lambda x: 2 * (x - 3),
        np.zeros(1),
        np.array([length]),
        TIGHT,
        exact=exact,
    )
    assert found.x == pytest.approx([3], abs=1e-3)


def test_the_path_is_projected_onto_the_box():
    slope = np.array([-1.0, -1.0])
    found = searched(
        lambda x: slope @ x, lambda x: slope, np.array([0.9, 0.0]), -slope, LOOSE, reach=1
    )
    assert found.x.tolist() == [1, 1]


def test_a_slope_that_promises_falsely_gives_no_point():
    assert searched(lambda x: x[0], lambda x: [-1.0], np.zeros(1), np.ones(1), LOOSE) is None


def test_a_step_that_gains_too_little_for_its_length_is_shortened():
    def fun(x):
        return x[0] * (0.999999 * x[0] - 1)

    found = searched(fun, lambda x: 2 * x - 1, np.zeros(1), np.ones(1), LOOSE)
    assert found.x == pytest.approx([0.5], abs=1e-3)

"""The QP solver, against the Karush-Kuhn-Tucker conditions, which are sufficient here."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cenote.solvers.constrained.quadratic_program import solve_quadratic
from tests.support import random_hessian


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(1, 14), st.booleans())
def test_a_feasible_program_ends_at_a_kkt_point(seed, size, count, with_repeated_row):
    random = np.random.default_rng(seed)
    hessian, gradient = random_hessian(random, size), 10 * random.standard_normal(size)
    rows = random.standard_normal((count, size)) * 10 ** random.uniform(-2, 2, (count, 1))
    equalities = np.arange(count) < random.integers(size)
    slack = np.where(equalities, 0, random.random(count))
    limits = rows @ random.standard_normal(size) + slack
    if with_repeated_row and not equalities[-1]:
        rows, limits = np.vstack([rows, rows[-1]]), np.append(limits, limits[-1])
        equalities = np.append(equalities, False)
    step, multipliers = solve_quadratic(hessian, gradient, rows, limits, equalities)
    excess = rows @ step - limits
    assert hessian @ step + gradient + multipliers @ rows == pytest.approx(0, abs=1e-6)
    assert np.where(equalities, np.abs(excess), excess).max() < 1e-7
    assert (multipliers[~equalities] >= -1e-10).all()
    assert multipliers * excess == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("equalities", [[False, False], [True, True], [True, False]])
def test_rows_that_contradict_each_other_have_no_solution(equalities):
    rows, limits = np.array([[1.0, 1.0], [-2.0, -2.0]]), np.array([1.0, -3.0])
    assert solve_quadratic(np.eye(2), np.ones(2), rows, limits, np.array(equalities)) is None

import functools

import numpy as np
import pytest
import trio
from scipy.optimize import Bounds

import cenote
from benchmarks.suites import black_box
from cenote.problems import catalogue
from cenote.problems.lennard_jones import LennardJones
from tests.support import assert_same_result, rastrigin, recorded, write


@pytest.mark.parametrize(
    ("bounds", "complaint"),
    [
        ([(1, 0)], "are 1 and 0: the lower bound is above the upper"),
        ([(np.inf, np.inf)], "must be a number"),
        ([(0, 1e200)], "write None or inf"),
        ([(0, np.nan)], "must be a number"),
        ([(0, 1, "lg")], "Did you mean 'log'"),
        ([(0, 1, "log")], "positive bounds"),
        ([(0.5, 3, "int")], "whole numbers"),
        ([(0,)], r"must be \(low, high\)"),
        ("0:1", "bounds are needed"),
        (None, "bounds are needed"),
        ([(0, 1)] * 10_001, "1 to 10,000 variables"),
    ],
)
def test_bad_bounds_are_named(bounds, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize(sum, bounds)


def test_scipys_bounds():
    first, second = (
        cenote.minimize(rastrigin, bounds, max_evals=40)
        for bounds in (Bounds([-1, -2], [3, 4]), [(-1, 3), (-2, 4)])
    )
    assert_same_result(first, second)


def test_a_bare_pair_means_floats():
    seen = set()
    result = cenote.minimize(lambda x: seen.add(type(x)) or abs(x - 1), (0, 3))
    assert seen == {float} == {type(result.x)}


def test_unnamed_bounds_go_to_a_formulas_variables_in_order():
    result = cenote.minimize("x10 - x2", [(0, 1), (5, 6)])
    assert dict(zip(result.variables, result.x, strict=True)) == {"x2": 1, "x10": 5}


def test_every_calling_convention_gives_the_same_search():
    def plain(x, shift=0.5):
        return float(np.sum((x - shift) ** 4 + x))

    async def later(x):
        await trio.lowlevel.checkpoint()
        return plain(x)

    def overwriting(x):
        value = plain(x)
        x[:] = 0
        return value

    run = functools.partial(cenote.minimize, bounds=[(-2, 3)] * 2, max_evals=90)
    expected = run(plain)
    assert_same_result(run(plain, args=(0.5,)), expected)
    assert_same_result(run(later, workers=4), expected)
    assert_same_result(run(overwriting), expected)
    assert_same_result(run(lambda x: np.array([plain(x)])), expected)
    assert_same_result(run(lambda table: list(map(plain, table)), vectorized=True), expected)


@pytest.mark.parametrize("returned", [None, "1.5", [1, 2], 1j])
def test_a_wrong_kind_of_value_is_named(returned):
    with pytest.raises(cenote.InputError, match="must return one real number"):
        cenote.minimize(lambda x: returned, (0, 1))


def test_a_gradient_comes_from_jac_or_with_the_value():
    fun, calls = recorded(lambda x: (x @ x, 2 * x))
    joint = cenote.minimize(fun, [(-1, 2)] * 3, jac=True, method="bfgs")
    apart = cenote.minimize(lambda x: x @ x, [(-1, 2)] * 3, jac=lambda x: 2 * x, method="bfgs")
    assert_same_result(joint, apart)
    assert len(calls) == joint.nfev > joint.njev > 0


def test_a_function_is_named_by_its_file_or_module():
    write("helper_of_model.py", "SHIFT = 2")
    write("my_model.py", "from helper_of_model import SHIFT\ndef loss(x): return abs(x[0] - SHIFT)")
    for name in ("my_model.py:loss", "my_model:loss"):
        assert cenote.minimize(name, [(0, 5)], method="brent").x == pytest.approx([2])
    for name, complaint in [
        ("my_model.py:los", "Did you mean 'loss'"),
        ("my_model.py:SHIFT", "not a function"),
        ("nowhere.py:loss", "there is no file"),
        ("nowhere:loss", "there is no module"),
    ]:
        with pytest.raises(cenote.InputError, match=complaint):
            cenote.minimize(name, [(0, 5)])


@pytest.mark.parametrize("entry", catalogue.entries()[:-6], ids=lambda entry: entry.name)
@pytest.mark.slow
def test_the_catalogues_optima_are_reached_and_not_beaten(entry):
    if entry.sense == "roots":
        assert len(cenote.roots(entry.name).roots) == 3
        return
    run, sign = (cenote.maximize, -1) if entry.sense == "max" else (cenote.minimize, 1)
    slack = 1e-5 * max(1, abs(entry.optimum))
    result = run(entry.name, target=entry.optimum + sign * slack, max_evals=20_000)
    assert result.fun == pytest.approx(entry.optimum, abs=10 * slack)
    assert black_box(entry.name).value(result.x) == result.fun


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("unequal", [False, True])
def test_a_clusters_gradient_is_that_of_its_energy(axes, unequal):
    energy = LennardJones(5, axes, unequal)
    x = energy.lattice() + np.random.default_rng(0).normal(0, 0.05, 5 * axes)
    moves = 1e-6 * np.eye(len(x))
    differences = [(energy(x + move)[0] - energy(x - move)[0]) / 2e-6 for move in moves]
    assert energy(x)[1] == pytest.approx(differences, abs=1e-5)

"""What the methods for several objectives find."""

import math

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from tests.support import recorded

METHODS = ["auto", "surrogate", "nsga-ii"]
SQUARE = [(-3, 4)] * 2


def wells(x):
    """Its front is the points from (0, 0) to (2, 1), where the roots add up to that distance."""
    return float(x @ x), float((x[0] - 2) ** 2 + (x[1] - 1) ** 2)


def solve(fun, bounds=SQUARE, count=2, **keywords):
    return cenote.minimize(fun, bounds, objective=list("abcdef"[:count]), **keywords)


def values_of(result):
    return np.array([point.fun for point in result.front])


def missing_share(values):
    return 1 - moocore.hypervolume(values, ref=[5, 5]) / (25 * 5 / 6)


@pytest.mark.parametrize(("method", "budget"), [("auto", 40), ("surrogate", 40), ("nsga-ii", 800)])
def test_it_finds_most_of_the_hypervolume(method, budget):
    assert missing_share(values_of(solve(wells, method=method, max_evals=budget))) < 0.025


def test_with_no_budget_it_finishes_the_ends_and_stops():
    result = solve(wells)
    assert (result.status, result.success) == ("finished", True)
    assert "hypervolume" in result.message
    assert values_of(result).min(axis=0) == pytest.approx([0, 0], abs=1e-4)
    assert missing_share(values_of(result)) < 0.003


def test_a_large_budget_goes_to_cheap_searches_that_find_every_piece():
    def zdt3(x):
        distance = 1 + 9 * x[1:].mean()
        share = x[0] / distance
        return x[0], distance * (1 - math.sqrt(share) - share * math.sin(10 * math.pi * x[0]))

    result = solve(zdt3, [(0, 1)] * 12, max_evals=3000)
    assert set(result.history.proposer[600:]) == {"nsga-ii", "front-descent"}
    assert (
        moocore.hypervolume(values_of(result), ref=[1.1, 1.1]) > 1.31
    )  # of 1.332; 1.25 with a piece less


def test_a_constraint_on_an_objective_narrows_the_search():
    result = solve(wells, constraints="a <= 0.5", max_evals=40)
    assert len(result.front) > 15
    assert 0.45 < values_of(result)[:, 0].max() <= 0.5 + 1e-6


def test_a_front_lies_on_an_equality():
    result = cenote.minimize(["x", "y"], SQUARE, constraints="x^2 + y^2 == 1", max_evals=400)
    values = values_of(result)
    assert np.hypot(*values.T) == pytest.approx(1, abs=1e-6)
    assert moocore.hypervolume(values, ref=[0, 0]) > 0.9 * math.pi / 4


@pytest.mark.parametrize("method", METHODS)
def test_a_small_lattice_gives_its_true_front(method):
    def part(n, metal):
        density, price = {"steel": (8, 1), "tin": (9, 2), "alloy": (3, 4)}[metal]
        return density * (5 - n), price * n

    bounds = {"n": (1, 4, "int"), "metal": cenote.Choice("steel", "tin", "alloy")}
    result = solve(part, bounds, method=method)
    assert (result.status, result.nfev) == ("converged", 12)
    expected = [[3, 16], [6, 12], [8, 4], [16, 3], [24, 2], [32, 1]]
    assert values_of(result).tolist() == expected


@pytest.mark.parametrize("method", METHODS)
def test_keep_feasible_and_failures_are_honoured(method):
    fun, calls = recorded(lambda x: math.nan if x[1] > 2 else wells(x))
    job = {"constraints": "x1 >= 0.5", "keep_feasible": True, "method": method}
    result = solve(fun, max_evals=300 if method == "nsga-ii" else 40, **job)
    assert min(x[0] for x in calls) >= 0.5
    assert result.nfail
    assert values_of(result)[0, 0] == pytest.approx(0.25, abs=0.25 if method == "nsga-ii" else 0.1)


@pytest.mark.parametrize("method", ["auto", "nsga-ii"])
@pytest.mark.slow
def test_a_run_cut_anywhere_resumes_as_if_unbroken(method):
    job = {"method": method, "constraints": "a + b <= 9", "batch": 16}
    unbroken = solve(wells, max_evals=450, **job)
    for cut in [1, 9, 50, 105, 380, 450]:
        resumed = solve(wells, max_evals=cut, checkpoint="job", **job)
    for each in (resumed, cenote.load("job")):
        np.testing.assert_array_equal(each.history.x, unbroken.history.x)
        assert (each.front, each.hypervolume) == (unbroken.front, unbroken.hypervolume)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_is_filled_with_distinct_points(method):
    with cenote.Stepper(SQUARE, objective=["a", "b"], method=method, batch=8) as stepper:
        for _ in range(4):
            points = stepper.ask()
            assert len(np.unique(points, axis=0)) == len(points)
            assert len(points) % 8 == 0
            stepper.tell(list(map(wells, points)))


@pytest.mark.parametrize(("unit", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_do_not_matter(unit, shift):
    def fun(x):
        first, second = wells((x - shift) / unit)
        return first * unit, second / unit + shift

    result = solve(fun, np.array(SQUARE) * unit + shift, max_evals=35)
    assert missing_share((values_of(result) - [0, shift]) * [1 / unit, unit]) < 0.03
    assert (result.x - shift) / unit == pytest.approx([1, 0.5], abs=0.25)


@pytest.mark.parametrize("method", ["auto", "nsga-ii"])
@settings(max_examples=6)
@given(
    values=st.lists(st.floats() | st.sampled_from([0.0, 1e308, -1e308]), min_size=1, max_size=20),
    count=st.integers(2, 6),
    noisy=st.booleans(),
)
def test_any_answers_give_a_true_front(method, values, count, noisy):
    def fun(x):
        return [values[len(calls) * (each + 1) % len(values)] for each in range(count)]

    fun, calls = recorded(fun)
    budget = 16 if method == "auto" else 210
    result = solve(fun, count=count, method=method, noisy=noisy, max_evals=budget)
    assert result.status in repr(result)
    valid = result.history.fun[np.isfinite(result.history.fun).all(axis=1)]
    best = [y for y in valid if not ((valid <= y).all(axis=1) & (valid < y).any(axis=1)).any()]
    assert noisy or values_of(result).tolist() == sorted(each.tolist() for each in best)


@pytest.mark.parametrize("method", ["auto", "nsga-ii"])
def test_with_no_budget_it_stops_on_constants_and_on_failures(method):
    assert solve(lambda x: (1, 2), method=method, batch=64).fun.tolist() == [1, 2]
    result = solve(lambda x: math.nan, method=method)
    assert (result.status, result.front, result.hypervolume) == ("failed", [], 0)


@pytest.mark.parametrize(("method", "budget"), [("auto", 60), ("nsga-ii", 600)])
def test_a_noisy_front_rests_on_estimates(method, budget):
    random = np.random.default_rng(0)
    job = {"noisy": True, "batch": 6, "method": method, "max_evals": budget}
    result = solve(lambda x: wells(x) + random.normal(0, 0.4, 2), [(-1, 3)] * 2, **job)
    errors = values_of(result) - [wells(point.x) for point in result.front]
    lucky = moocore.is_nondominated(draws := result.history.fun)
    assert (draws[lucky] - list(map(wells, result.history.x[lucky]))).mean() < -0.15
    assert abs(errors.mean()) < 0.1
    assert (np.abs(errors) < 2 * np.array([e.fun_stderr for e in result.front])).mean() > 0.8

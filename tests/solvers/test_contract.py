"""What every method in the registry must do."""

import math
from math import inf, nan

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cenote
from cenote.solvers import registry
from tests.support import assert_same_result, rastrigin, recorded, rough

# One that needs residuals or several objectives is held to the same rules in its own tests.
METHODS = {
    name: each
    for name, each in registry.METHODS.items()
    if not (each.needs_residuals or each.needs_fronts)
}
OPTIMIZERS = [name for name in METHODS if name != "roots"]
IN_SPACE = [name for name in OPTIMIZERS if not METHODS[name].one_variable]


def solve(method, fun, bounds, lipschitz=200, **keywords):
    if method == "covering" and callable(fun):
        keywords["options"] = {"lipschitz": lipschitz}
    if method == "surrogate":  # each of its idle evaluations costs a fit
        keywords.setdefault("options", {"patience": 50})
    run = cenote.roots if method == "roots" else cenote.minimize
    return run(fun, bounds, method=method, **keywords)


def _budget(method, usual):
    """Models take time, and need few evaluations."""
    return 100 if METHODS[method].integers and METHODS[method].batches else usual


def box(method, size=2):
    return [(-5.12, 5.12)] * (1 if METHODS[method].one_variable else size)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "fun", [lambda x: rastrigin(x) - 20, "formula"], ids=["function", "formula"]
)
def test_a_run_cut_anywhere_resumes_as_if_unbroken(method, fun):
    if fun == "formula":
        fun = "x^2 - 10*cos(2*pi*x - 1)" + " + y^2 + 9*sin(5*y + x)" * (len(box(method)) - 1)
    unbroken = solve(method, fun, box(method), max_evals=73)
    for cut in [1, 2, 3, 5, 8, 23, 73]:
        resumed = solve(method, fun, box(method), max_evals=cut, checkpoint="job")
        assert resumed.nfev <= cut
    assert_same_result(resumed, unbroken)
    assert_same_result(cenote.load("job"), unbroken)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_cut_by_an_exception_repeats_no_evaluation(method):
    unbroken = solve(method, rastrigin, box(method), max_evals=30)
    calls = []

    def faulty(x):
        calls.append(x)
        if len(calls) % 4 == 0:
            raise ConnectionError
        return rastrigin(x)

    for _ in range(30):
        try:
            resumed = solve(method, faulty, box(method), max_evals=30, checkpoint="job")
            break
        except ConnectionError:
            pass
    assert_same_result(resumed, unbroken)
    assert len(calls) - len(calls) // 4 == unbroken.nfev


@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].batches])
@pytest.mark.parametrize("fun", [rastrigin, rough(rastrigin, 0.1)], ids=["smooth", "rough"])
def test_a_batch_is_filled_with_distinct_points(method, fun):
    with cenote.Stepper(box(method, 3), method=method, batch=8, max_evals=10**6) as stepper:
        stepper.tell([fun(x) for x in stepper.ask()])
        for _ in range(12):
            points = stepper.ask()
            if stepper.done:
                break
            assert len(points) % 8 == 0 or (method == "tunneling" and len(points) < 8)
            assert len(np.unique(points, axis=0)) >= len(points) - 1
            stepper.tell([fun(x) for x in points])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "ability"), [("noisy", "noise"), ("batch", "batches")])
def test_noise_and_batches_are_honoured_or_refused(method, name, ability):
    keywords = {"max_evals": 30, name: True if name == "noisy" else 4}
    if not getattr(METHODS[method], ability):
        with pytest.raises(cenote.InputError, match=r"exact values|leave out batch"):
            solve(method, rastrigin, box(method), **keywords)
        return
    fun = rough(rastrigin, 1.0)
    unbroken = solve(method, fun, box(method), **keywords)
    solve(method, fun, box(method), **keywords | {"max_evals": 13}, checkpoint="job")
    assert_same_result(cenote.resume("job", fun, max_evals=30), unbroken)
    assert (unbroken.fun_stderr is not None) == (name == "noisy")


@pytest.mark.parametrize("method", IN_SPACE)
def test_the_budget_holds_inside_a_batch(method):
    fun, calls = recorded(rastrigin)
    result = solve(method, fun, box(method, 5), max_evals=37)
    assert len(calls) == result.nfev == 37
    assert (result.status, result.success) == ("budget", True)


@pytest.mark.parametrize("method", IN_SPACE)
@pytest.mark.parametrize(
    "fun", ["(x-1)**2 + (y-2)**2", lambda p: (p[0] - 1) ** 2 + (p[1] - 2) ** 2]
)
def test_a_variable_with_equal_bounds_stays_put(method, fun):
    result = solve(
        method, fun, {"x": (-5, 5), "y": (5, 5)}, lipschitz=12, max_evals=_budget(method, 1000)
    )
    assert result.x == pytest.approx([1, 5], abs=1e-3)
    assert result.fun == pytest.approx(9, abs=1e-6)


@pytest.mark.parametrize("method", IN_SPACE)
@pytest.mark.parametrize("kind", ["formula", "function"])
def test_an_optimum_in_a_corner_is_reached_from_inside(method, kind):
    def fun(p):
        return math.sqrt(p[0]) + math.sqrt(1 - p[1])  # raises outside the box

    fun = fun if kind == "function" else "sqrt(x) + sqrt(1-y)"
    result = solve(method, fun, [(0, 1), (0, 1)], lipschitz=1e9, max_evals=_budget(method, 2000))
    assert result.x == pytest.approx([0, 1], abs=1e-5)
    assert result.nfail == 0


@pytest.mark.parametrize("method", METHODS)
def test_the_form_of_the_bounds_does_not_matter(method):
    pairs = [(-2, 3)] * len(box(method))
    forms = [
        pairs,
        np.array(pairs),
        np.array(pairs, dtype=float),
        dict(zip("xy", pairs, strict=False)),
    ]
    first, *others = (solve(method, rastrigin, form, max_evals=50) for form in forms)
    for other in others:
        assert_same_result(first, other)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fun", [lambda x: math.nan, lambda x: -math.inf, "log(-1 - x1^2)"])
def test_failure_everywhere_is_no_success(method, fun):
    result = solve(method, fun, box(method))
    assert (result.success, result.status) == (False, "failed")
    assert "NaN" in result.message
    assert math.isnan(result.fun)


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_failures_are_avoided(method):
    result = solve(method, lambda x: math.nan if x < 0.5 else (x - 1.25) ** 2, (-2, 2), lipschitz=2)
    assert result.x == pytest.approx(1.25, abs=1e-4)
    assert result.success


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fun", [lambda x: 0.0, "3 + 0*x1"])
def test_it_stops_on_a_constant(method, fun):
    result = solve(method, fun, box(method), lipschitz=0.01)
    # No tolerance is relative to a constant 0, so a Lipschitz bound cannot close on it.
    assert result.status == "converged" or result.bound < result.fun == 0
    assert result.fun in (0, 3)


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_maximizing_keeps_the_users_sign(method):
    result = cenote.maximize(
        "7 - (x - 1)^2", (-2, 3), method=method, max_evals=_budget(method, None)
    )
    assert (result.x, result.fun) == pytest.approx((1, 7), abs=1e-3)
    assert all(each.fun <= 7 for each in result.local_optima)
    assert result.bound is None or result.bound >= 7


@pytest.mark.parametrize("method", IN_SPACE)
def test_constraints_are_honoured_or_refused(method):
    def run():
        return solve(method, "x**2 + y**2", [(-5, 5)] * 2, constraints="x + y >= 2")

    if METHODS[method].constraints:
        result = run()
        assert result.x == pytest.approx([1, 1], abs=1e-3)
        assert result.violation <= 1e-6
        assert result.multipliers == pytest.approx([2], abs=1e-3)
    else:
        with pytest.raises(cenote.InputError, match="cannot honour constraints"):
            run()


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=3)
@given(
    low=st.sampled_from([0.0, -1.0, 1e9, -1e-9, 1e100]),
    width=st.sampled_from([1e-12, 1.0, 1e7, 1e100]),
    values=st.lists(
        st.floats() | st.sampled_from([0.0, 1.0, 1e308, -1e308]), min_size=1, max_size=30
    ),
    constrained=st.booleans(),
)
@example(low=0.0, width=1.0, values=[5e-324, 0.0], constrained=False)
@example(low=0.0, width=1e100, values=[5e-324, 0.0], constrained=False)
@example(low=-1e-9, width=1.0, values=[-1e308, 0.0, nan], constrained=False)
@example(
    low=1e9,
    width=1e100,
    values=[-1.0, 1e160, inf, 1e-320, 1e-160, nan, inf, 2.3e-308, nan, inf, 1e-160],
    constrained=True,
)
def test_any_answers_on_any_box_give_a_result(method, low, width, values, constrained):
    fun, calls = recorded(lambda x: values[len(calls) % len(values)])
    keywords = {}
    if constrained and METHODS[method].constraints in ("own", "wrapped"):
        keywords["constraints"] = {
            "type": "eq",
            "fun": lambda x: values[len(calls) * 7 % len(values)],
        }
    most = _budget(method, 200) // 2
    if METHODS[method].noise and not keywords:
        keywords["noisy"] = len(values) % 3 == 0
    if METHODS[method].batches:
        keywords["batch"] = 1 + len(values) % 2 * 4
    result = solve(method, fun, [(low, low + width)] * len(box(method)), max_evals=most, **keywords)
    assert result.nfev == len(calls) <= most
    assert all(((low <= x) & (x <= low + width)).all() for x in calls)
    finite = result.history.fun[np.isfinite(result.history.fun)]
    if not (keywords.get("noisy") or "constraints" in keywords or method == "roots"):
        assert result.fun == finite.min() if len(finite) else math.isnan(result.fun)


def test_a_users_own_generator_is_recorded_and_resumed():
    def zigzag(task, *, count):
        for share in np.linspace(0, 1, count):
            yield cenote.solvers.Request(task.at(np.array([[share], [1 - share]])))
        return cenote.solvers.Findings(message="walked")

    keywords = {"method": zigzag, "options": {"count": 11}, "checkpoint": "job"}
    assert cenote.minimize("abs(x - 0.3)", (0, 1), max_evals=5, **keywords).nfev == 5
    result = cenote.minimize("abs(x - 0.3)", (0, 1), **keywords)
    assert (result.nfev, result.message) == (22, "walked")
    assert result.x == pytest.approx(0.3)


def test_a_solver_that_leaves_the_box_is_stopped_before_the_objective():
    def reckless(task):
        yield cenote.solvers.Request(np.array([[2.0]]))

    fun, calls = recorded(abs)
    with pytest.raises(cenote.InputError, match="outside the bounds"):
        cenote.minimize(fun, (0, 1), method=reckless)
    assert not calls

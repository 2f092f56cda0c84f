import math

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

import cenote
from tests.support import assert_same_result, cli_json, noisy, rastrigin


def test_rosenbrock_takes_no_more_than_scipys_default():
    peer = minimize(rosen, [-1.2, 1])
    assert cenote.minimize(rosen, x0=[-1.2, 1], max_evals=peer.nfev).fun <= peer.fun


@pytest.mark.parametrize("method", ["auto", "bfgs", "trust-region", "tunneling"])
@pytest.mark.parametrize(
    ("x0", "optimum"), [([1, 1], [4000, -3]), ([0, 0], [7, 7]), ([1e-6, 1e4], [3e-6, -3e4])]
)
def test_the_search_takes_its_scale_from_the_start_and_widens(method, x0, optimum):
    result = cenote.minimize(
        lambda x: np.sum((x / optimum - 1) ** 2), x0=x0, method=method, max_evals=250
    )
    assert result.x == pytest.approx(optimum, rel=1e-3)


def test_several_minima_earn_a_longer_search_than_one():
    plain, rugged = (cenote.minimize(f, x0=[3.0]) for f in (lambda x: x @ x, rastrigin))
    assert rugged.nfev > 1.5 * plain.nfev


def test_a_global_method_leaves_the_first_basin_and_window():
    assert (
        cenote.minimize(lambda x: rastrigin(x - 5), x0=[0.5, 0.5], target=1e-6).status == "target"
    )


def test_one_side_holds():
    bounds = {"x": (0, None), "n": (None, 3, "int"), "w": cenote.Range(0.5, math.inf, step=0.25)}
    result = cenote.minimize("(x + 1)^2 + (n + 70)^2 + (w - 30.3)^2", bounds, max_evals=400)
    assert result.params == {"x": 0, "n": -70, "w": 30.25}
    assert (result.history.x[:, 0] >= 0).all()


@pytest.mark.parametrize("method", ["auto", "bfgs"])
@pytest.mark.parametrize(
    ("fun", "constraints"),
    [
        (lambda x: x[0] + x[1] ** 2, ()),
        (lambda x: x[1] ** 2 - math.exp(x[0]), ()),
        (lambda x: x[1] ** 2 - math.log1p(x[0] ** 2), ()),
        (lambda x: 1 + (x[1] - 2) ** 2 - math.tanh(x[0]), ()),
        ("-x - y", "x - y <= 1"),
        ("-x - y", "x - 2*y == 1"),
    ],
)
def test_a_fall_without_end_is_reported(method, fun, constraints):
    result = cenote.minimize(fun, x0=[1, 0], method=method, constraints=constraints)
    assert (result.status, result.success, len(result.optima)) == ("unbounded", False, 0)


@pytest.mark.parametrize(
    "fun", [lambda x: max(0, 900 - x[0]) ** 2, lambda x: (x[0] / 1e12 - 1) ** 2, lambda x: 0.0]
)
def test_a_plateau_or_a_far_optimum_is_no_such_fall(fun):
    result = cenote.minimize(fun, x0=[1e3], method="bfgs")
    assert (result.status, result.fun) == ("converged", pytest.approx(0))


def test_it_resumes_as_an_unbroken_run():
    job = {"fun": "(x - 90)^2 + sin(5*y) + y^2", "x0": [1, 1], "starts": 2}
    cenote.minimize(**job, max_evals=30, checkpoint="job")
    assert_same_result(cenote.resume("job", max_evals=200), cenote.minimize(**job, max_evals=200))


def test_with_noise():
    fun = noisy(lambda x: (x[0] - 9) ** 2, 0.1)
    assert cenote.minimize(fun, x0=[1], noisy=True, max_evals=60).x == pytest.approx([9], abs=0.5)


def test_on_the_command_line():
    result = cli_json("maximize", "x - (y - 2)^2", "--x0", "1,1", "-b", "y=0:inf", code=1)
    assert (result["status"], result["variables"]) == ("unbounded", ["x", "y"])


@pytest.mark.parametrize("method", ["direct", "grid", "covering", "brent"])
def test_a_method_that_needs_a_box_says_so(method):
    with pytest.raises(cenote.InputError, match="needs a box, but x lacks a bound"):
        cenote.minimize("x^2", (0, None), method=method)


@pytest.mark.parametrize("start", [[-1.2, 1], [2, 1], [1, 2, 3], np.array([-1.2, 1]), [0.5]])
@pytest.mark.parametrize("fun", [rosen, lambda x: x[0] + x[1], lambda x, y: x + y, "x + y"])
def test_scipys_habit_gets_the_corrected_call(fun, start):
    with pytest.raises(cenote.InputError, match=r"x0=\["):
        cenote.minimize(fun, start)


def test_a_fall_toward_a_bound_of_zero_is_endless_too():
    assert cenote.minimize("log(x)", (0, None), x0=1).status == "unbounded"


@pytest.mark.parametrize("method", ["auto", "bfgs", "trust-region"])
def test_a_start_that_is_zero_but_for_rounding_does_not_hold_its_variable(method):
    def fun(x):
        return (x[0] - 3) ** 2 + (x[1] - 1) ** 2

    result = cenote.minimize(fun, x0=[np.cos(np.pi / 2), 2], method=method)
    assert result.x == pytest.approx([3, 1], abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "bfgs"])
@pytest.mark.slow
def test_a_steep_fall_toward_a_bound_ends_there(method):
    result = cenote.minimize(lambda x: -np.exp(x[0]), [(None, 100)], x0=[1], method=method)
    assert (result.status, result.x) == ("converged", pytest.approx([100]))

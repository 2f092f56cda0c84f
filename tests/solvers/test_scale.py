"""A generous box, a distant optimum and an added constant change no answer."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

import cenote
from cenote.solvers.registry import METHODS

BUMPY, BUMPY_AT = "{constant} + ({x})^2/20 + sin(3*({x}))", -0.517845
ANYWHERE = [
    name for name in METHODS if name not in ("roots", "grid", "levenberg-marquardt", "nsga-ii")
]


@pytest.mark.parametrize("room", [1e5, 1e9, 1e20])
@pytest.mark.parametrize(
    ("method", "jac"),
    [("auto", None), ("auto", rosen_der), ("bfgs", None), ("bfgs", rosen_der), ("newton", None)],
)
@pytest.mark.slow
def test_rosenbrock_in_a_generous_box(method, jac, room):
    result = cenote.minimize(rosen, [(-room, room)] * 2, x0=[-1.2, 1], method=method, jac=jac)
    assert (result.status, result.x) == ("converged", pytest.approx([1, 1], abs=1e-4))


@pytest.mark.parametrize("method", ANYWHERE)
@pytest.mark.parametrize("optimum", [3, 1e9 + 3])
@pytest.mark.slow
def test_every_method_finds_a_parabolas_vertex_anywhere(method, optimum):
    options = {"patience": 40} if method in ("surrogate", "auto") else {}  # fits take time
    result = cenote.minimize(
        f"(x - {optimum})^2 + 1", (-1e18, 2e18), method=method, options=options
    )
    assert (result.status, result.x) == ("converged", pytest.approx(optimum, rel=0, abs=2e-3))
    assert result.bound is None or 1 - 1e-5 < result.bound <= 1


@pytest.mark.parametrize("method", ["auto", "shubert", "covering", "direct", "tunneling"])
@pytest.mark.parametrize("hidden", [False, True])
@settings(max_examples=3, phases=[Phase.generate])
@given(
    shift=st.sampled_from([0, 1e9]),
    unit=st.sampled_from([1e-3, 1, 1e3]),
    room=st.sampled_from([1, 1e20]),
    constant=st.sampled_from([0, 1e7, 1e9]),
)
@pytest.mark.slow
def test_shifted_scaled_and_widened(method, hidden, shift, unit, room, constant):
    def fun(x):
        x = (x - shift) / unit
        return constant + x * x / 20 + np.sin(3 * x)

    is_proof = METHODS[method].proves or method == "auto"
    if (hidden and method == "covering") or (room > 1 and unit != 1 and (hidden or not is_proof)):
        return  # only intervals can tell that the unit is not 1
    text = BUMPY.format(constant=constant, x=f"(x - {shift}) / {unit}")
    bounds = shift - 5 * unit * room, shift + 9 * unit * room
    result = cenote.minimize(fun if hidden else text, bounds, method=method)
    assert (result.x - shift) / unit == pytest.approx(BUMPY_AT, abs=2e-2 if constant else 2e-3)
    assert len(result.optima) == 1


@pytest.mark.parametrize("hidden", [False, True])
def test_optima_in_a_generous_box_are_told_apart(hidden):
    fun = (lambda x: (x * x - 4) ** 2) if hidden else "(x^2 - 4)^2"
    assert cenote.minimize(fun, (-1e20, 1e20)).optima == pytest.approx([-2, 2], abs=1e-4)


@pytest.mark.parametrize("constraint", ["x + y >= 2", "x + y == 2"])
def test_constraints_in_a_generous_box(constraint):
    box = {"x": (-1e20, 1e20), "y": (-1e20, 1e20)}
    for fun in ("x^2 + y^2", lambda p: p @ p):
        result = cenote.minimize(fun, box, constraints=constraint, max_evals=1000)
        assert result.x == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("room", [1e15, 1e20])
def test_a_curved_equality_in_a_generous_box(room):
    result = cenote.minimize("x + y", [(0, room)] * 2, constraints="x*y == 100", seed=1)
    assert (result.fun, result.bound) == pytest.approx((20, 20), abs=1e-3)


@pytest.mark.parametrize("method", ["bfgs", "trust-region", "solis-wets"])
def test_variables_of_very_different_sizes(method):
    result = cenote.minimize(
        lambda x: (x[0] / 7e10 - 1) ** 2 + (x[1] - 0.3) ** 2, [(-1e20, 1e20)] * 2, method=method
    )
    assert result.x == pytest.approx([7e10, 0.3], rel=1e-3)


def test_a_tiny_start_sets_the_scale():
    result = cenote.minimize(
        lambda x: rosen(1e9 * x), [(-1, 1)] * 2, x0=[-1.2e-9, 1e-9], method="bfgs"
    )
    assert 1e9 * result.x == pytest.approx([1, 1], abs=1e-4)


def test_a_budget_goes_on_into_the_whole_box():
    def fun(x):
        return min((x - 1) ** 2, 1.0) - 3 * np.exp(-(((x - 7e5) / 3e3) ** 2))

    assert cenote.minimize(fun, (-1e6, 1e6), x0=0, max_evals=6000).x == pytest.approx(7e5, abs=1)


def test_a_search_in_windows_resumes():
    job = {"fun": rosen, "bounds": [(-1e12, 1e12)] * 2, "method": "bfgs"}
    cenote.minimize(**job, max_evals=70, checkpoint="job")
    resumed = cenote.minimize(**job, checkpoint="job")
    assert np.array_equal(resumed.history.x, cenote.minimize(**job).history.x)

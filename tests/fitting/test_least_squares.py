import math
import os
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import cenote
from tests.support import assert_same_result, cli, cli_json, recorded, write

T = np.linspace(0, 4, 30)
TRUTH = np.array([3.0, 1.3, 0.5])
Y = 3 * np.exp(-1.3 * T) + 0.5 + 0.02 * np.random.default_rng(0).standard_normal(30)
BOX = [(0.1, 50), (0.01, 20), (-5, 5)]
METHODS = ["auto", "levenberg-marquardt"]


def decay(p):
    with np.errstate(over="ignore", invalid="ignore"):
        return p[0] * np.exp(-p[1] * T) + p[2] - Y


def decay_slopes(p):
    with np.errstate(over="ignore", invalid="ignore"):
        return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), T**0])


BEST = optimize.least_squares(decay, TRUTH, decay_slopes, ftol=1e-15, xtol=1e-15, gtol=1e-15)
COVARIANCE = np.linalg.inv(BEST.jac.T @ BEST.jac) * 2 * BEST.cost / 27


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "job",
    [
        {"x0": [1, 1, 1]},
        {"x0": [1, 0.5, 0]},
        {"bounds": BOX},
        {"bounds": BOX, "jac": decay_slopes},
        {"bounds": [(1e-3, 1e3, "log"), (0, None), (-1e9, 1e9)]},
        {"bounds": (0, np.inf), "x0": [1, 1, 1]},
        {"bounds": ([0, 0, 0], [9, 9, 9]), "x0": [1, 1, 1]},
    ],
)
def test_the_fit_and_its_covariance_are_the_textbooks(method, job):
    result = cenote.least_squares(decay, method=method, **job)
    assert (result.status, result.fun) == ("converged", pytest.approx(2 * BEST.cost))
    assert result.x == pytest.approx(BEST.x, rel=1e-6)
    assert result.covariance == pytest.approx(COVARIANCE, rel=1e-4)
    assert (result.dof, result.notes) == (27, [])


def test_it_takes_fewer_evaluations_than_scipy():
    fun, calls = recorded(decay)
    peer = optimize.least_squares(fun, [30, 0.1, 3])
    result = cenote.least_squares(decay, x0=[30, 0.1, 3], max_evals=len(calls) - 1)
    assert result.fun <= 2 * peer.cost * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_auto_leaves_a_local_minimum_that_holds_the_descent(seed):
    def wave(p):
        return p[0] * np.sin(p[1] * T) - 2 * np.sin(7 * T)

    job = {"bounds": [(0.1, 9), (0.5, 12)], "x0": [1, 2], "seed": seed}
    assert cenote.least_squares(wave, method=METHODS[1], **job).fun > 1
    assert cenote.least_squares(wave, max_evals=500, **job).x == pytest.approx([2, 7])


@pytest.mark.parametrize(
    "spoilt",
    [
        lambda p: decay(p) + np.random.default_rng(zlib.crc32(p.tobytes())).normal(0, 1e-4, 30),
        lambda p: np.round(decay(p) + Y, 4) - Y,
        lambda p: decay(p) + 1e-3 * (np.floor(300 * p.sum()) % 2),
    ],
    ids=["hashed", "printed", "jumps"],
)
def test_rough_residuals_are_fitted_within_the_errors(spoilt):
    result = cenote.least_squares(spoilt, x0=[1, 3, 1], method=METHODS[1])
    assert (result.status, result.nfev < 150) == ("converged", True)
    assert (np.abs(result.x - BEST.x) < 0.5 * result.stderr).all()
    assert result.stderr == pytest.approx(np.sqrt(np.diag(COVARIANCE)), rel=0.1)


@pytest.mark.parametrize("jac", [None, decay_slopes])
@pytest.mark.parametrize(
    ("text", "scipys", "keep"),
    [
        ("x1 + x3 == 3", {"type": "eq", "fun": lambda p: p[0] + p[2] - 3}, False),
        ("x1^2 + x2^2 <= 6", {"type": "ineq", "fun": lambda p: 6 - p[0] ** 2 - p[1] ** 2}, False),
        ("x1*x2 >= 5", {"type": "ineq", "fun": lambda p: p[0] * p[1] - 5}, True),
    ],
)
def test_constraints_hold(jac, text, scipys, keep):
    peer = optimize.minimize(
        lambda p: decay(p) @ decay(p), TRUTH, constraints=scipys, method="SLSQP", tol=1e-14
    )
    job = {"jac": jac, "constraints": text, "keep_feasible": keep, "method": METHODS[1]}
    result = cenote.least_squares(decay, BOX, **job)
    assert (result.status, result.x) == ("converged", pytest.approx(peer.x, rel=1e-4))
    assert (result.dof, "a constraint holds" in result.message) == (28, True)
    assert not keep or result.history.violation.max() == 0


def test_fixed_bounded_and_idle_parameters_are_named():
    bounds = {"a": (0, 2), "b": (0, 9), "c": (0.5, 0.5), "idle": (0, 1)}
    result = cenote.least_squares(lambda a, b, c, idle: decay([a, b, c]), bounds)
    assert (result.at_bound, result.undetermined, result.alternatives) == (["a"], ["idle"], [])
    assert np.array_equal(result.stderr[[0, 2, 3]], [np.nan, 0, np.inf], equal_nan=True)
    assert 0 < result.stderr[1] < 1
    assert "a is at its bound" in str(result)
    assert "idle cannot be determined" in result.message


def test_integers_are_searched_on_the_sum_and_have_no_errors():
    result = cenote.least_squares(decay, [(1, 6, "int"), *BOX[1:]], max_evals=200)
    assert (result.x[0], np.isnan(result.stderr).all()) == (3, True)
    assert "no standard errors" in str(result)


@pytest.mark.parametrize("job", [{}, {"jac": decay_slopes}, {"batch": 4}, {"method": METHODS[1]}])
def test_a_fit_cut_anywhere_resumes_as_if_unbroken(job):
    unbroken = cenote.least_squares(decay, BOX, max_evals=90, **job)
    for cut in (1, 2, 3, 5, 8, 13, 21, 34, 55, 90):
        resumed = cenote.least_squares(decay, BOX, max_evals=cut, checkpoint="job", **job)
    with ThreadPoolExecutor(3) as threads:
        spread = cenote.least_squares(decay, BOX, max_evals=90, workers=threads, **job)
    for other in (resumed, cenote.load("job"), spread):
        assert_same_result(other, unbroken)
        assert np.array_equal(other.stderr, unbroken.stderr, equal_nan=True)


def test_a_warm_start_gives_its_best_point():
    cenote.minimize(lambda p: decay(p) @ decay(p), BOX, max_evals=60, checkpoint="sum")
    with pytest.warns(cenote.CenoteWarning, match="on trust"):
        result = cenote.least_squares(decay, BOX, warm_start="sum", method=METHODS[1])
    assert result.history.x[60].tolist() == cenote.load("sum").x.tolist()
    assert result.covariance == pytest.approx(COVARIANCE, rel=1e-4)


def test_many_residuals_take_a_fixed_room_and_give_the_exact_fit():
    t = np.linspace(0, 4, 200_000)
    y = 3 * np.exp(-1.3 * t) + np.random.default_rng(0).normal(0, 0.3, len(t))
    job = {"x0": [1, 1], "method": METHODS[1], "checkpoint": "job"}
    cenote.least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, max_evals=7, **job)
    result = cenote.least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, **job)
    x, covariance = optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), t, y, xtol=1e-13)
    assert (result.status, result.rows) == ("converged", len(t))
    assert result.x == pytest.approx(x, rel=1e-5)
    assert result.stderr == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.05)
    assert os.path.getsize("job") < 17_000 * result.nfev


@pytest.mark.parametrize(
    "printed",
    ["print('step 1');print(*r,sep='\\n')", "print(r)", "print('{\"residuals\": %s}' % r)"],
)
def test_a_program_prints_its_residuals(printed):
    write("sim.py", f"import sys\na=float(sys.argv[1]);r=[a-1,a-3];{printed}")
    result = cenote.least_squares(
        cenote.Command(f"{sys.executable} -S sim.py {{a}}"), {"a": (0, 9)}, method=METHODS[1]
    )
    assert (result.x, result.stderr) == (pytest.approx([2]), pytest.approx([1]))


def test_from_the_command_line_with_an_output_constraint():
    write("model.py", "def fit(a, b): return {'residuals': [a - 1, b - 2, a + b], 'load': a + b}")
    words = ["model.py:fit", "--x0", "a=1,b=1", "-c", "load >= 3", "--checkpoint=job"]
    cli("least-squares", *words, "--max-evals=3", code=1)
    result = cli_json("resume", "job", "--max-evals=60", "--workers=2")
    assert result["x"] == pytest.approx([1, 2], abs=1e-5)
    assert (len(result["stderr"]), result["outputs"]) == (2, {"load": pytest.approx(3)})


def test_another_count_of_residuals_is_a_failure():
    result = cenote.least_squares(lambda p: decay(p)[: 30 - (p[1] > 3)], BOX, max_evals=99)
    assert result.x == pytest.approx(BEST.x, rel=1e-6)
    assert "29 residuals, where others gave 30" in result.message


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=40)
@given(
    low=st.sampled_from([0.0, -1.0, 1e9, -1e-9, 1e100]),
    width=st.sampled_from([1e-12, 1.0, 1e7, 1e100, math.inf]),
    values=st.lists(st.floats() | st.sampled_from([0.0, 1.0, 1e150]), min_size=1, max_size=20),
    constrained=st.booleans(),
)
def test_any_residuals_on_any_box_give_a_result(method, low, width, values, constrained):
    fun, calls = recorded(lambda x: [values[len(calls) * k % len(values)] for k in (1, 2, 3)])
    rule = {"type": "eq", "fun": lambda x: values[len(calls) * 7 % len(values)]}
    job = {"method": method, "max_evals": 60, "constraints": [rule] * constrained}
    result = cenote.least_squares(fun, [(low, low + width)] * 2, **job)
    assert result.nfev == len(calls) <= 60
    assert all(((low <= x) & (x <= low + width)).all() for x in calls)
    assert result.status in str(result)


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: cenote.least_squares("x - 1", (0, 1)), "curve_fit"),
        (lambda: cenote.least_squares(decay, [1.0, 2.0, 3.0]), "x0="),
        (lambda: cenote.least_squares(decay, BOX, jac=lambda p: decay_slopes(p).T), "Transpose"),
        (lambda: cenote.least_squares(lambda p: {"r": p}, BOX), "no key 'residuals'"),
        (lambda: cenote.least_squares(decay, x0=np.ones(201)), "up to 200"),
        (lambda: cenote.minimize(sum, BOX, method=METHODS[1]), "Use least_squares"),
    ],
)
def test_what_cannot_be_used_is_named(attempt, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        attempt()


def test_a_failure_far_from_the_end_does_not_block_a_fit_without_bounds():
    def residuals(p):
        return [p[0] ** 0.5 - 0.1 if p[0] >= 0 else np.nan]

    result = cenote.least_squares(residuals, x0=[1.0], method="levenberg-marquardt")
    assert result.nfail
    assert (result.success, result.x[0]) == (True, pytest.approx(0.01))

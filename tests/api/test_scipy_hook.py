import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint, minimize, minimize_scalar, rosen, rosen_der

import cenote
from cenote import scipy_method
from cenote.solvers.registry import METHODS


@pytest.mark.parametrize(
    ("bounds", "method"),
    [
        ([(-2, 2)] * 2, "auto"),
        (Bounds(-2, 2), "tunneling"),
        (Bounds([-2, -2], [2, 2]), "bfgs"),
        ([(-2, 2)] * 2, "direct"),
    ],
)
def test_minimize(bounds, method):
    found = minimize(
        rosen, [-1, 3], bounds=bounds, method=scipy_method(method), options={"maxfev": 4000}
    )
    assert found.success
    assert found.x == pytest.approx([1, 1], abs=1e-2)
    assert found.nfev <= 4000


@pytest.mark.parametrize(
    "method",
    [
        name
        for name, each in METHODS.items()
        if name not in ("roots", "covering", "levenberg-marquardt", "nsga-ii")
    ],
)
def test_minimize_scalar(method):
    hook = scipy_method(method, max_evals=60 if method == "surrogate" else None)
    found = minimize_scalar(lambda x, at: (x - at) ** 2, bounds=(0, 5), args=(2,), method=hook)
    assert found.x == pytest.approx(2, abs=1e-4)


def test_gradients_in_both_of_scipys_forms():
    for fun, jac in [(rosen, rosen_der), (lambda x: (rosen(x), rosen_der(x)), True)]:
        found = minimize(fun, [0, 0], jac=jac, bounds=[(-2, 2)] * 2, method=scipy_method("bfgs"))
        assert found.njev > 0
        assert found.fun < 1e-15


@pytest.mark.parametrize(
    "constraint",
    [{"type": "INEQ", "fun": lambda x: x.sum() - 2}, NonlinearConstraint(np.sum, 2, np.inf)],
)
def test_constraints(constraint):
    found = minimize(
        lambda x: x @ x,
        [0, 0],
        bounds=[(-5, 5)] * 2,
        constraints=constraint,
        method=scipy_method(max_evals=200),
    )
    assert found.x == pytest.approx([1, 1], abs=1e-3)
    assert found.maxcv <= 1e-6


def test_maxiter_limits_what_nit_counts():
    points, job = [], {"bounds": [(-2, 2)] * 2, "method": scipy_method("bfgs")}
    found = minimize(rosen, [0, 0], callback=points.append, options={"maxiter": 7}, **job)
    assert (found.nit, len(points), found.status, found.success) == (7, 7, 1, False)
    found = minimize(rosen, [0, 0], options={"maxiter": 1000}, **job)
    assert found.success
    assert 7 < found.nit < 1000


def test_both_kinds_of_callback():
    def stop(intermediate_result):
        if intermediate_result.fun < 0.5:
            raise StopIteration

    points, job = [], {"bounds": [(-2, 2)] * 2, "method": scipy_method("bfgs")}
    found = minimize(rosen, [0, 0], callback=points.append, **job)
    assert points[-1].tolist() == found.x.tolist()
    assert minimize(rosen, [0, 0], callback=stop, **job).status == 99


def test_unknown_keywords_are_accepted_and_likely_slips_are_named():
    job = {"bounds": [(-2, 2)] * 2, "method": scipy_method("bfgs")}
    assert minimize(rosen, [0, 0], tol=1e-6, hess=np.eye, options={"disp": True}, **job).success
    with pytest.warns(cenote.CenoteWarning, match="Did you mean 'max_evals'"):
        minimize(rosen, [0, 0], options={"max_eval": 5}, **job)
    with pytest.warns(cenote.CenoteWarning, match="'gtol' is ignored"):
        minimize(rosen, [0, 0], options={"gtol": 1e-3}, **job)


def test_bounds_may_be_missing():
    for bounds in (None, [(0, None), (None, None)]):
        found = minimize(rosen, [-1, 0], bounds=bounds, method=scipy_method("bfgs"))
        assert found.x == pytest.approx([1, 1], abs=1e-4)
    found = minimize_scalar(lambda x: (x - 40) ** 2, method=scipy_method("bfgs"))
    assert found.x == pytest.approx(40)
    with pytest.raises(cenote.InputError, match="finite bounds"):
        minimize(rosen, [0, 0], method=scipy_method("direct"))

"""Our methods as custom methods of `scipy.optimize.minimize` and `minimize_scalar`."""

import difflib
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cenote.api.optimize import KEYWORDS, minimize
from cenote.checks import whole
from cenote.errors import CenoteWarning
from cenote.jobs.method_options import find_method
from cenote.optimization.result import Result
from cenote.signatures import signature_of
from cenote.solvers.registry import Method

_ALIASES = {
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "rng": "seed",
    "tol": "xtol",
    "xatol": "xtol",
}
_SECOND_DERIVATIVES = ("hess", "hessp")  # which SciPy passes on, and no method needs
_STATUS_CODES = {"converged": 0, "finished": 0, "target": 0, "budget": 1, "time": 1, "stopped": 99}


def scipy_method(method: str = "auto", **settings: Any) -> Callable[..., Any]:
    """A value for SciPy's `method=`.

    `settings`, and SciPy's `options`, may hold keywords of `minimize` and options of the method.
    `maxiter` limits the batches of evaluations, which `nit` counts. SciPy requires that other
    keywords be accepted, so they give a warning.

    Examples:
        >>> from scipy.optimize import minimize_scalar
        >>> shubert = scipy_method("shubert", lipschitz=1)
        >>> found = minimize_scalar(np.cos, bounds=(0, 7), method=shubert)
        >>> round(float(found.x), 5)
        3.14159
    """
    chosen = find_method(method)

    def solve(
        fun: Any,
        x0: Any = None,
        args: Any = (),
        *,
        bounds: Any = None,
        bracket: Any = None,
        jac: Any = None,
        callback: Any = None,
        **keywords: Any,
    ) -> Any:
        from scipy.optimize import OptimizeResult

        if bounds is None and bracket is not None and len(bracket) == 3:
            bounds = min(bracket), max(bracket)
        if bounds is None and x0 is None:  # from minimize_scalar
            bounds, keywords["x0"] = (None, None), None if bracket is None else np.mean(bracket)
        given = settings | keywords
        maxiter, disp = given.pop("maxiter", None), given.pop("disp", False)
        ours = _sorted_out(given, chosen)
        if x0 is not None:
            if hasattr(bounds, "lb"):
                bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
            bounds = [(None, None)] * len(x0) if bounds is None else bounds
            if chosen.start and len(bounds) == len(x0):  # SciPy moves a start into the box
                low, high = np.array([side[:2] for side in bounds], dtype=float).T
                ours["x0"] = np.fmin(np.fmax(x0, low), high)
        gradient = jac if callable(jac) else None
        report = callback and _adapted(callback, OptimizeResult)
        most, count = math.inf if maxiter is None else whole("maxiter", maxiter, 0), 0

        def after_batch(result: Result) -> Any:
            nonlocal count
            count += 1
            return (report(result) if report else False) is True or count >= most

        result = minimize(
            fun, bounds, method=method, args=args, jac=gradient, callback=after_batch, **ours
        )
        names = ("x", "nfev", "njev", "success", "message", "optima", "bound", "intervals")
        found = OptimizeResult(
            {name: getattr(result, name) for name in (*names, "fun_stderr")},
            fun=np.float64(result.fun),
            status=_STATUS_CODES.get(result.status, 2),
            maxcv=result.violation,
            nit=count,
        )
        if result.status == "stopped" and count >= most:
            found.update(success=False, status=1, message=f"maxiter, {most:,}, is reached")
        if disp:
            print(result)
        return found

    return solve


def _sorted_out(keywords: dict[str, Any], method: Method) -> dict[str, Any]:
    """The keywords for `minimize`. One that is ignored gets a warning."""
    known = [*method.options, *KEYWORDS]
    ours: dict[str, Any] = {"options": dict(keywords.pop("options", None) or {})}
    for given, value in keywords.items():
        if value is None or given in _SECOND_DERIVATIVES:
            continue
        if (name := _ALIASES.get(given, given)) in known:
            (ours["options"] if name in method.options else ours)[name] = value
        else:
            close = difflib.get_close_matches(given, known, 1, 0.85)
            advice = f"Did you mean {close[0]!r}?" if close else "Limit the search with maxfev."
            message = f"the option {given!r} is ignored, as {method.name} has none such. {advice}"
            warnings.warn(message, CenoteWarning, stacklevel=4)
    return ours


def _adapted(callback: Callable[..., Any], result_type: Any) -> Callable[[Result], Any]:
    """SciPy's two kinds of callback are told apart by the name of their parameter."""
    try:
        wants_result = set(signature_of(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=result_type(x=result.x, fun=result.fun))
    return lambda result: callback(result.x)

"""Each optimizer with its defaults, restarted until the objective stops it by raising `Stop`."""

import contextlib
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import cenote

Objective = Callable[[np.ndarray], float]
_ENDLESS = 10**9


class Stop(Exception):  # noqa: N818 - it is not an error
    """The budget is spent, or the problem is solved."""


def run(name: str, fun: Objective, bounds: np.ndarray, seed: int, constraints: Any = ()) -> None:
    random = np.random.default_rng(seed)
    with contextlib.suppress(Stop), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in itertools.count():
            SOLVERS[name](fun, bounds, random, constraints)


def _start(bounds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return random.uniform(*bounds.T)


def _auto(fun, bounds, random, constraints):
    seed = int(random.integers(2**31))
    cenote.minimize(fun, bounds, constraints=constraints, seed=seed, max_evals=_ENDLESS)


def _auto_anywhere(fun, bounds, random, constraints):
    x0, seed = _start(bounds, random), int(random.integers(2**31))
    cenote.minimize(fun, bounds, x0=x0, constraints=constraints, seed=seed, max_evals=_ENDLESS)


def _dual_annealing(fun, bounds, random, constraints):
    from scipy.optimize import dual_annealing

    dual_annealing(fun, bounds, seed=random)


def _basinhopping(fun, bounds, random, constraints):
    from scipy.optimize import basinhopping

    inner = {"method": "L-BFGS-B", "bounds": bounds}
    basinhopping(fun, _start(bounds, random), minimizer_kwargs=inner, seed=random)


def _restarted_descent(fun, bounds, random, constraints):
    from scipy.optimize import minimize

    method = "SLSQP" if constraints else "L-BFGS-B"
    minimize(fun, _start(bounds, random), method=method, bounds=bounds, constraints=constraints)


def _direct(fun, bounds, random, constraints):
    from scipy.optimize import direct

    sides = list(map(tuple, bounds))
    direct(fun, sides, maxfun=100_000, maxiter=100_000, vol_tol=0, len_tol=0)


def _differential_evolution(fun, bounds, random, constraints):
    from scipy.optimize import differential_evolution

    differential_evolution(fun, bounds, seed=random)


def _pycma(fun, bounds, random, constraints):
    import cma

    low, width = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
    size = len(low)  # pycma needs two variables, so a single one gets an idle partner
    settings = {"bounds": [0, 1], "verbose": -9, "seed": int(random.integers(1, 2**31))}
    cma.fmin2(
        lambda u: fun(low + width * u[:size]),
        lambda: random.uniform(0.1, 0.9, max(size, 2)),
        0.2,
        settings,
        restarts=9,
    )


def _nlopt(fun, bounds, random, constraints):
    import nlopt

    search = nlopt.opt(nlopt.AUGLAG if constraints else nlopt.GN_DIRECT_L, len(bounds))
    if constraints:
        inner = nlopt.opt(nlopt.GN_DIRECT_L, len(bounds))
        inner.set_maxeval(1000)
        search.set_local_optimizer(inner)
    for each in constraints:
        equal = each["type"] == "eq"
        add = search.add_equality_constraint if equal else search.add_inequality_constraint
        add(lambda x, _, slack=each["fun"]: -float(slack(x)), 1e-6)
    search.set_lower_bounds(bounds[:, 0])
    search.set_upper_bounds(bounds[:, 1])
    stopped = []

    def objective(x, _):
        """An exception does not pass cleanly through NLopt's nested searches."""
        try:
            return 0.0 if stopped else fun(x)
        except Stop:
            stopped.append(True)
            search.force_stop()
            return 0.0

    search.set_min_objective(objective)
    with contextlib.suppress(nlopt.ForcedStop, nlopt.RoundoffLimited):
        search.optimize(_start(bounds, random))
    if stopped:
        raise Stop


SOLVERS = {
    "cenote auto": _auto,
    "cenote auto, random x0": _auto_anywhere,
    "SciPy dual_annealing": _dual_annealing,
    "SciPy basinhopping": _basinhopping,
    "SciPy L-BFGS-B or SLSQP, restarted": _restarted_descent,
    "pycma": _pycma,
    "NLopt DIRECT-L": _nlopt,
    "SciPy direct": _direct,
    "SciPy differential_evolution": _differential_evolution,
}
WITH_CONSTRAINTS = [
    name for name in SOLVERS if "auto" in name or "SLSQP" in name or "NLopt" in name
]

"""A digest of the points that each method asks for, to show that a change leaves them alone.

Run it in two checkouts on one machine, and compare the tables.
"""

import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import cenote
from cenote.solvers.registry import METHODS

BUDGET = 1500


def bumpy(x: Any) -> float:
    x = np.atleast_1d(x) - 0.7
    return float(np.sum(x * x - 10 * np.cos(2 * np.pi * x)) + 0.3 * x[0] * x[-1] + 7)


def holed(x: Any) -> float:
    return math.nan if np.ravel(x)[0] < 0.6 else float(f"{bumpy(x):.5g}")


def valley(x: np.ndarray) -> tuple[float, np.ndarray]:
    weights = np.linspace(1, 50, len(x))
    return float(weights @ (x - 0.4) ** 4), 4 * weights * (x - 0.4) ** 3


MIXED = {"n": (-3, 9, "int"), "rate": (1e-3, 20, "log"), "x": (-4, 5), "held": (2, 2)}
PROBLEMS: list[dict[str, Any]] = [
    *({"fun": name} for name in ("vega1", "juarez3", "branin", "hartman6", "barron3", "lj2d-7")),
    *({"fun": name} for name in ("g04", "g06", "g11")),
    *({"fun": fun, "bounds": [(-4, 5)] * size} for fun in (bumpy, holed) for size in (1, 2, 5)),
    {"fun": "sin(3*x) + x/5", "bounds": [(0.01, 9, "log")]},
    {"fun": "abs(x - 1) * sqrt(x) * (x - 3)^2", "bounds": [(-1, 4)]},
    {"fun": bumpy, "bounds": [(0.01, 9, "log"), (-4, 5), (1, 1)], "starts": 3},
    {"fun": bumpy, "bounds": [(-9, 9, "int")] * 3},
    {"fun": bumpy, "bounds": MIXED},
    {"fun": "(n - 2.6)^2 + sin(rate*x) + held", "bounds": MIXED, "starts": 3},
    {"fun": bumpy, "bounds": MIXED, "constraints": ["n + x >= 4.5", "rate * x <= 2"]},
    {"fun": bumpy, "bounds": [(-4, 5)] * 3, "constraints": ["x1^2 + x2 == 2", "x3 >= x1"]},
    {"fun": valley, "bounds": [(-1, 0.9)] * 30 + [(0.5, 2)] * 30, "jac": True},
]
OTHER_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "auto": [{"batch": 4}],
    "shubert": [{"lipschitz": 90, "intervals": 3}],
    "roots": [{"lipschitz": 90}],
    "covering": [{"lipschitz": 200}],
    "direct": [{"selection": "locally-biased"}, {"selection": "pareto"}],
    "augmented-lagrangian": [{"inner": "bfgs"}, {"scale": False, "reuse": False, "finish": False}],
    "tunneling": [
        {"variant": "ellipsoidal", "batch": 2},
        {"variant": "original", "strength": 0.24, "hops": False},
        {"variant": "classical", "strict": True},
    ],
    "solis-wets": [{"distribution": "uniform"}],
}


def measure() -> Iterator[list[str]]:
    yield ["method", "options", "problems", "evaluations", "digest"]
    for method in (name for name, each in METHODS.items() if not each.needs_fronts):
        solve = cenote.roots if method == "roots" else cenote.minimize
        for options in [{}, *OTHER_OPTIONS.get(method, [])]:
            digest, counts = hashlib.sha256(), []
            for seed, problem in enumerate(PROBLEMS):
                budget = BUDGET * (5 if method == "auto" else 1)
                try:
                    result = solve(
                        **problem, method=method, options=options, seed=seed, max_evals=budget
                    )
                except cenote.InputError:  # the method does not take this kind of problem
                    continue
                digest.update(np.ascontiguousarray(result.history.x).tobytes())
                digest.update(repr(result).encode())
                counts.append(result.nfev)
            yield [
                method,
                str(options),
                str(len(counts)),
                str(sum(counts)),
                digest.hexdigest()[:16],
            ]

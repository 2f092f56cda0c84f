"""Fronts of cheap test functions as black boxes, beside pymoo's NSGA-II.

ZDT is from Zitzler, Deb and Thiele (2000), and DTLZ2 from Deb, Thiele, Laumanns and Zitzler (2005).
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial

import moocore
import numpy as np

import cenote

EVALUATIONS, SEEDS, REFERENCE = 10_000, 5, 1.1
Objectives = Callable[[np.ndarray], tuple[float, ...]]


def zdt(shape: Callable[[float, float], float], x: np.ndarray) -> tuple[float, float]:
    distance = 1 + 9 * x[1:].mean()
    return x[0], distance * (1 - shape(x[0] / distance, x[0]))


def dtlz2(x: np.ndarray) -> tuple[float, float, float]:
    radius, (up, around) = 1 + np.square(x[2:] - 0.5).sum(), x[:2] * math.pi / 2
    level = radius * math.cos(up)
    return level * math.cos(around), level * math.sin(around), radius * math.sin(up)


def _waves(share: float, first: float) -> float:
    return math.sqrt(share) + share * math.sin(10 * math.pi * first)


# Each with its numbers of variables and of objectives.
PROBLEMS: dict[str, tuple[Objectives, int, int]] = {
    "ZDT1": (partial(zdt, lambda share, _: math.sqrt(share)), 30, 2),
    "ZDT2": (partial(zdt, lambda share, _: share**2), 30, 2),
    "ZDT3": (partial(zdt, _waves), 30, 2),
    "DTLZ2": (dtlz2, 12, 3),
}


def ours(method: str, fun: Objectives, size: int, count: int, seed: int) -> None:
    names = [f"f{number}" for number in range(count)]
    job = {"method": method, "max_evals": EVALUATIONS, "seed": seed, "progress": False}
    assert cenote.minimize(fun, [(0, 1)] * size, objective=names, **job).front


def by_pymoo(fun: Objectives, size: int, count: int, seed: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class BlackBox(ElementwiseProblem):
        def _evaluate(self, x: np.ndarray, out: dict) -> None:
            out["F"] = list(fun(x))

    problem = BlackBox(n_var=size, n_obj=count, xl=0.0, xu=1.0)
    minimize(problem, NSGA2(), ("n_eval", EVALUATIONS), seed=seed)


SOLVERS = {
    "cenote auto": partial(ours, "auto"),
    "cenote nsga-ii": partial(ours, "nsga-ii"),
    "pymoo's NSGA-II": by_pymoo,
}


def run(solver: Callable[..., None], name: str, seed: int) -> tuple[float, float]:
    """The hypervolume of all its evaluations, and the seconds that it took."""
    (fun, size, count), seen = PROBLEMS[name], []

    def recorded(x: np.ndarray) -> tuple[float, ...]:
        seen.append(fun(x))
        return seen[-1]

    began = time.process_time()
    solver(recorded, size, count, seed)
    seconds = time.process_time() - began
    return moocore.hypervolume(seen[:EVALUATIONS], ref=[REFERENCE] * count), seconds


def measure() -> Iterator[list[str]]:
    yield ["solver", *PROBLEMS]
    # The solvers take turns, so that a slow spell of the machine hits them alike.
    runs = [
        [[run(solver, name, seed) for solver in SOLVERS.values()] for name in PROBLEMS]
        for seed in range(SEEDS)
    ]
    for label, cells in zip(SOLVERS, np.median(runs, axis=0).swapaxes(0, 1), strict=True):
        yield [label, *(f"{volume:.4f} ({seconds:.1f} s)" for volume, seconds in cells)]

"""The test functions of SciPy's global optimizers, on which nothing was tuned.

They are read from the folder `benchmarks/benchmarks/go_benchmark_functions` of SciPy's source.
"""

import contextlib
import importlib
import inspect
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from types import ModuleType, SimpleNamespace

import numpy as np

from benchmarks import peers

FOLDER = "go_benchmark_functions"
BUDGET, MISS, SEEDS = 4000, 8000, 2
RANDOM_START = "cenote auto, random x0"  # since many optima lie at the centre
NOISY = ("Stochastic", "XinSheYang01")


@cache
def problems() -> list[type]:
    """Those in two or more variables whose optimum is known."""
    sys.modules["suite"] = parent = ModuleType("suite")
    parent.__path__ = [os.path.dirname(os.environ["SCIPY_SUITE"])]
    sys.modules["suite.common"] = SimpleNamespace(safe_import=contextlib.nullcontext)
    suite = importlib.import_module(f"suite.{FOLDER}")
    return [
        each
        for name, each in inspect.getmembers(suite, inspect.isclass)
        if each is not suite.Benchmark and issubclass(each, suite.Benchmark) and name not in NOISY
        if each().N > 1 and np.isfinite(each().fglob)
    ]


def cases() -> list[tuple[int, int]]:
    return [(index, seed) for index in range(len(problems())) for seed in range(SEEDS)]


def evaluations_to_solve(solver: str, case: tuple[int, int]) -> int:
    warnings.simplefilter("ignore")
    problem, values = problems()[case[0]](), []
    target = problem.fglob + 1e-4 * max(1, abs(problem.fglob))

    def counted(x: np.ndarray) -> float:
        values.append(float(problem.fun(np.array(x))))
        if len(values) >= BUDGET or values[-1] <= target:
            raise peers.Stop
        return values[-1]

    peers.run(solver, counted, np.array(problem.bounds, float), SEEDS * case[0] + case[1])
    return len(values) if values[-1] <= target else MISS


def measure() -> Iterator[list[str]]:
    yield ["solver", f"solved, of {len(problems())}", "evaluations"]
    with ProcessPoolExecutor() as pool:
        for solver in (RANDOM_START, "SciPy dual_annealing"):
            counts = np.array(list(pool.map(partial(evaluations_to_solve, solver), cases())))
            yield [solver, f"{np.mean(counts < MISS):.0%}", f"{np.exp(np.log(counts).mean()):.0f}"]

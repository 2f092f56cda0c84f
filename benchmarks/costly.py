"""What a few evaluations achieve, when values are exact, rough or noisy."""

import contextlib
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

import cenote
from benchmarks import frugal_peers
from benchmarks.frugal_peers import Trial
from benchmarks.peers import Stop
from benchmarks.suites import PUBLISHED, black_box

ROUGHNESS, NOISE = 1e-3, 0.05  # of a function's scale
MODES = {"exact": (20, (2, 5, 10)), "rough": (20, (2, 5, 10)), "noisy": (60, (2, 5))}
OURS = ("auto", "trust-region", "surrogate", "cma-es")
SEEDS = 3


class Outcome(NamedTuple):
    digits: float
    seconds: float  # for each evaluation
    covered: float = np.nan  # whether the true value lies within two standard errors


def hashed(x: np.ndarray, salt: int = 0) -> float:
    """A number from 0 to 1 that is fixed by x."""
    return zlib.crc32(np.asarray(x, dtype=float).tobytes(), salt) / 2**32


def digits(scale: float, gap: float) -> float:
    return float(np.clip(np.log10(scale / max(gap, 1e-300)), 0, 5))


def bbob(function: int, size: int, instance: int) -> tuple[Callable[[np.ndarray], float], float]:
    """The gap to the optimum in the unit cube, and its 10% quantile there."""
    import cocoex

    problem = cocoex.BareProblem("bbob", function, size, instance)

    def gap(x: np.ndarray) -> float:
        return float(problem(10 * np.asarray(x) - 5)) - problem.best_value()

    sample = np.random.default_rng(0).random((500, size))
    return gap, float(np.quantile([gap(x) for x in sample], 0.1))


def on_bbob(solver: str, mode: str, case: tuple[int, int, int, int]) -> Outcome:
    function, size, instance, seed = case
    (gap, scale), random = bbob(function, size, instance), np.random.default_rng(case)
    budget, seen = MODES[mode][0] * size, []

    def observed(x: np.ndarray) -> float:
        if len(seen) >= budget:
            raise Stop
        errors = {"exact": 0.0, "rough": ROUGHNESS * hashed(x), "noisy": NOISE * random.normal()}
        seen.append((gap(x) + scale * errors[mode], np.array(x)))
        return seen[-1][0]

    began, covered, noisy = time.process_time(), np.nan, mode == "noisy"
    if solver in OURS:
        keywords = {"method": solver, "max_evals": budget, "noisy": noisy, "seed": seed}
        result = cenote.minimize(observed, [(0, 1)] * size, **keywords)
        x = result.x
        covered = abs(gap(x) - result.fun) <= 2 * result.fun_stderr if noisy else np.nan
    else:
        x = None
        with contextlib.suppress(Stop), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            x = frugal_peers.SOLVERS[solver](Trial(observed, size, budget, seed, noisy))
        if x is None or not noisy:
            x = min(seen, key=lambda pair: pair[0])[1]
    return Outcome(digits(scale, gap(x)), (time.process_time() - began) / len(seen), covered)


def measure() -> Iterator[list[str]]:
    yield ["solver", *MODES, "within two `fun_stderr`", "ms an evaluation, n = 10"]
    with ProcessPoolExecutor() as pool:
        for solver in (*OURS, *frugal_peers.SOLVERS):
            seeds, outcomes = range(SEEDS if solver == "auto" else 1), {}
            for mode, (_, sizes) in MODES.items():
                cases = [(f, n, 1, seed) for n in sizes for f in range(1, 25) for seed in seeds]
                outcomes[mode] = np.array(list(pool.map(partial(on_bbob, solver, mode), cases)))
            largest = outcomes["rough"][-24 * len(seeds) :]
            yield [
                f"cenote {solver}" if solver in OURS else solver,
                *(f"{each[:, 0].mean():.2f}" for each in outcomes.values()),
                f"{outcomes['noisy'][:, 2].mean():.0%}" if solver in OURS else "",
                f"{1000 * largest[:, 1].mean():.2g}",
            ]


def under_constraints(solver: str, case: tuple[str, int]) -> float:
    """Digits at the best point that seemed feasible. Inequalities are rough too."""
    from scipy.optimize import NonlinearConstraint, minimize

    name, seed = case
    problem, random = black_box(name), np.random.default_rng(seed)
    (low, high), equal = problem.bounds.T, np.array([f.kinds == "=" for f in problem.conditions])

    def outputs(place: np.ndarray) -> np.ndarray:
        x = (low + place * (high - low))[None]
        formulas = [problem.objective, *problem.conditions]
        return np.array([formula.evaluate(x, False)[0][0, 0] for formula in formulas])

    sample = np.array([outputs(place) for place in random.random((500, len(low)))])
    scales = np.subtract(*np.quantile(sample, [0.75, 0.25], axis=0))
    sizes, seen = ROUGHNESS * scales * np.append(True, ~equal), {}

    def observed(place: np.ndarray) -> np.ndarray:
        # Less than the truth for a constraint, so that the true optimum seems feasible.
        signs = np.append(1, -np.ones(len(equal)))
        errors = [hashed(place, salt) for salt in range(len(sizes))]
        if (key := place.tobytes()) not in seen and len(seen) >= 30 * len(low):
            raise Stop
        return seen.setdefault(key, (outputs(place) + signs * sizes * errors, place.copy()))[0]

    limits = NonlinearConstraint(lambda x: observed(x)[1:], np.where(equal, 0, -np.inf), 0)
    problem_as_given = {"bounds": [(0, 1)] * len(low), "constraints": limits}
    with contextlib.suppress(Stop), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            x0 = random.random(len(low))
            if solver in OURS:
                keywords = {"method": solver, "seed": seed, "max_evals": 10**6}
                cenote.minimize(lambda x: observed(x)[0], x0=x0, **keywords, **problem_as_given)
            else:
                keywords = {"method": solver, "options": {"initial_tr_radius": 0.2}}
                minimize(lambda x: observed(x)[0], x0, **keywords, **problem_as_given)
    feasible = [
        (row[0], outputs(place)[0])
        for row, place in seen.values()
        if np.where(equal, np.abs(row[1:]), row[1:]).max() <= 1e-6
    ]
    return digits(scales[0], min(feasible)[1] - problem.optimum) if feasible else 0.0


def measure_constrained() -> Iterator[list[str]]:
    names = list(PUBLISHED["constrained"])
    yield ["solver", *names, "mean"]
    cases = [(name, seed) for name in names for seed in range(7)]
    with ProcessPoolExecutor() as pool:
        for solver in ("auto", "COBYQA"):
            scores = np.reshape(list(pool.map(partial(under_constraints, solver), cases)), (-1, 7))
            label = f"cenote {solver}" if solver in OURS else f"SciPy {solver}"
            yield [label, *(f"{each:.1f}" for each in scores.mean(axis=1)), f"{scores.mean():.2f}"]

"""Real problems that others published, with the peers in the same run."""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import moocore
import numpy as np

import cenote
from benchmarks.real_problems import BUDGETS, FAMILIES, Problem, with_several_objectives

KNOWN = json.loads(Path(__file__).with_name("real_known.json").read_text())
SEEDS = {"tuning": 10, "lab": 10, "design": 3, "wide": 3}
SLOW_SEEDS = {"tuning": 3, "lab": 3, "design": 1, "wide": 1}  # Optuna's Gaussian process
TOLERANCE, MOST_DIGITS = 1e-6, 2
Evaluate = Callable[[list], tuple[list[float], list[float]]]


def as_job(evaluate: Evaluate, problem: Problem) -> tuple[Callable, dict[str, Any]]:
    """A function and the keywords for `minimize`."""

    def bound(kind: str, *rest: Any) -> Any:
        if kind in ("real", "int"):
            return (*rest, "int") if kind == "int" else rest
        return cenote.Choice(*(rest[0] if kind == "ordered" else [f"n{i}" for i in range(rest[0])]))

    def outputs(x: np.ndarray) -> dict[str, float]:
        reads = {"names": lambda at: int(at[1:]), "int": int}
        pairs = zip(problem.variables, x, strict=True)
        values, excesses = evaluate([reads.get(each[0], float)(at) for each, at in pairs])
        named = dict(zip(names, values, strict=True))
        return named | {f"g{i}": each for i, each in enumerate(excesses)}

    objectives, count = map(len, problem.evaluate(problem.sample(np.random.default_rng(0))))
    names = [f"f{i}" for i in range(objectives)]
    job = {"objective": names, "constraints": [f"g{i} <= 0" for i in range(count)]}
    return outputs, job | {"bounds": [bound(*each) for each in problem.variables]}


def ours(evaluate: Evaluate, problem: Problem, budget: int, seed: int, **keywords: Any) -> None:
    outputs, job = as_job(evaluate, problem)
    cenote.minimize(outputs, max_evals=budget, seed=seed, progress=False, **job, **keywords)


def by_optuna(sampler: str, evaluate: Evaluate, problem: Problem, budget: int, seed: int) -> None:
    import optuna

    from cenote.integrations.optuna import CenoteSampler

    def suggested(trial: Any, name: str, kind: str, *rest: Any) -> Any:
        if kind == "names":
            return trial.suggest_categorical(name, range(rest[0]))
        if kind == "ordered":
            return rest[0][trial.suggest_int(name, 0, len(rest[0]) - 1)]
        return (trial.suggest_float if kind == "real" else trial.suggest_int)(name, *rest)

    def objective(trial: Any) -> list[float]:
        x = [suggested(trial, str(i), *each) for i, each in enumerate(problem.variables)]
        values, excesses = evaluate(x)
        trial.set_user_attr("excesses", excesses)
        return values

    options: dict[str, Any] = {"deterministic_objective": True} if sampler == "GPSampler" else {}
    objectives, count = map(len, problem.evaluate(problem.sample(np.random.default_rng(0))))
    if count:
        options["constraints_func"] = lambda trial: trial.user_attrs["excesses"]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    chosen = getattr(optuna.samplers, sampler, CenoteSampler)(seed=seed, **options)
    optuna.create_study(sampler=chosen, directions=["minimize"] * objectives).optimize(
        objective, budget
    )


def at_random(evaluate: Evaluate, problem: Problem, budget: int, seed: int) -> None:
    random = np.random.default_rng(seed + 1)
    for _ in range(budget):
        evaluate(problem.sample(random))


SOLVERS = {
    "cenote auto": ours,
    "cenote auto, in plates of 8 with `noisy=True`": partial(ours, batch=8, noisy=True),
    "cenote surrogate": partial(ours, method="surrogate"),
    "Optuna with `CenoteSampler`": partial(by_optuna, "CenoteSampler"),
    "Optuna, Gaussian process": partial(by_optuna, "GPSampler"),
    "Optuna, TPE": partial(by_optuna, "TPESampler"),
    "random search": at_random,
}


@cache
def problems_of(family: str) -> list[Problem]:
    return with_several_objectives() if family == "fronts" else FAMILIES[family]()


def gap_of(rows: np.ndarray, known: dict[str, Any]) -> float:
    """The share that is left: of the way to the best value, or of the best hypervolume."""
    if "volume" not in known:
        return (rows.min() - known["best"]) / known["gap"]
    ranges = np.subtract(known["nadir"], known["ideal"])
    shares = (rows[np.isfinite(rows).all(axis=1)] - known["ideal"]) / ranges
    volume = moocore.hypervolume(shares, ref=[1.1] * len(ranges)) if len(shares) else 0.0
    return 1 - volume / known["volume"]


def digits(solver: str, family: str, case: tuple[int, int]) -> tuple[float, float]:
    """How far the gap shrank, at a third, two thirds and all of the budget; and the time taken."""
    warnings.simplefilter("ignore")
    problem, budget, seen = problems_of(family)[case[0]], BUDGETS[family], []

    def evaluate(x: list) -> tuple[list[float], list[float]]:
        values, excesses = problem.evaluate(x)
        counts = np.isfinite(values).all() and all(each <= TOLERANCE for each in excesses)
        seen.append(values if counts else [np.inf] * len(values))
        return values, excesses

    began, known = time.process_time(), KNOWN[problem.name]
    SOLVERS[solver](evaluate, problem, budget, case[1])
    gaps = [gap_of(np.array(seen[: budget * k // 3]), known) for k in (1, 2, 3)]
    score = -np.log10(np.clip(gaps, 10.0**-MOST_DIGITS, 1)).mean()
    return float(score), (time.process_time() - began) / len(seen)


def measure() -> Iterator[list[str]]:
    yield ["solver", *FAMILIES]
    counts = {family: len(problems_of(family)) for family in FAMILIES}
    with ProcessPoolExecutor() as pool:
        for solver in (each for each in SOLVERS if "surrogate" not in each):
            cells = []
            for family, count in counts.items():
                if "plates" in solver and family != "lab":
                    cells.append("")
                    continue
                seeds = (SLOW_SEEDS if "Gaussian" in solver else SEEDS)[family]
                cases = [(index, seed) for index in range(count) for seed in range(seeds)]
                score, seconds = np.mean(list(pool.map(partial(digits, solver, family), cases)), 0)
                cells.append(f"{score:.2f} ({1000 * seconds:.0f} ms)")
            yield [solver, *cells]


def measure_fronts() -> Iterator[list[str]]:
    yield ["solver", "seeds", "digits", "ms an evaluation"]
    with ProcessPoolExecutor() as pool:
        for solver in SOLVERS:
            seeds = range(100, 101 if "Gaussian" in solver else 110)  # none that served for tuning
            cases = [(index, seed) for index in range(len(problems_of("fronts"))) for seed in seeds]
            score, seconds = np.mean(list(pool.map(partial(digits, solver, "fronts"), cases)), 0)
            yield [solver, str(len(seeds)), f"{score:.2f}", f"{1000 * seconds:.0f}"]

"""Asynchronous workers with uneven run times, and what it costs to take a job up again."""

import heapq
import itertools
import subprocess
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cenote
from benchmarks.suites import PUBLISHED, black_box, geometric_mean
from benchmarks.timing import fresh, seconds

WORKERS, SIGMA, SEEDS = 8, 1.0, 3
MEAN_SECONDS, EVALUATIONS = 0.5, 800  # where the workers really wait
MOST_SIMULATED = 4000  # evaluations; a miss counts as their time
BOUNDS = [(-4.0, 5.12)] * 4


def run_time(random: np.random.Generator, mean: float = 1.0) -> float:
    return mean * float(random.lognormal(-(SIGMA**2) / 2, SIGMA))


def bumpy(x: np.ndarray) -> float:
    return float(np.sum(x * x - 3 * np.cos(2 * x + 1)))


def sleeping(x: np.ndarray) -> float:
    time.sleep(pause := run_time(np.random.default_rng(zlib.crc32(x.tobytes())), MEAN_SECONDS))
    with open("pauses", "a") as log:
        print(pause, file=log)
    return bumpy(x)


def ours_sleeping(**keywords: Any) -> None:
    job = {"workers": WORKERS, "max_evals": EVALUATIONS, "checkpoint": fresh("job")}
    cenote.minimize(sleeping, BOUNDS, **job, **keywords)


def optuna_sleeping() -> None:
    import optuna

    def objective(trial: Any) -> float:
        return sleeping(np.array([trial.suggest_float(str(i), *b) for i, b in enumerate(BOUNDS)]))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, constant_liar=True))
    study.optimize(objective, EVALUATIONS, n_jobs=WORKERS)


def share_busy(work: Callable[[], None]) -> float:
    """Of the whole call, with the start of the workers and the wait for the last of them."""
    pauses = fresh("pauses")
    elapsed = seconds(work)
    return float(np.loadtxt(pauses).sum() / WORKERS / elapsed)


def simulated_time(mode: str, case: tuple[str, int]) -> float:
    """Until one of Barron's problems is solved, in mean run times."""
    warnings.simplefilter("ignore")
    name, seed = case
    problem, random = black_box(name).off_centre(seed), np.random.default_rng(seed)
    take, give = (_from_optuna if mode == "optuna" else partial(_from_stepper, mode))(
        problem.bounds, seed
    )
    now, running, order = 0.0, [], itertools.count()
    for _ in range(MOST_SIMULATED // (4 if mode == "optuna" else 1)):
        for key, x in take(WORKERS - len(running)):
            heapq.heappush(running, (now + run_time(random), next(order), key, x))
        now, _, key, x = heapq.heappop(running)
        if problem.is_solved_by(x, value := problem.value(x)):
            return now
        give(key, value)
    return max(now, MOST_SIMULATED / WORKERS)


def _from_stepper(mode: str, bounds: np.ndarray, seed: int) -> tuple[Callable, Callable]:
    batch = WORKERS if mode == "batch" else 1
    stepper = cenote.Stepper(bounds, batch=batch, seed=seed, max_evals=2 * MOST_SIMULATED)
    waiting: list[dict[str, Any]] = []

    def take(free: int) -> list[tuple[int, np.ndarray]]:
        if mode != "batch":
            waiting.extend(point for _ in range(free) for point in stepper.suggest(1))
        elif free == WORKERS and not waiting:
            waiting.extend(stepper.suggest())
        taken, waiting[:] = waiting[:free], waiting[free:]
        return [(each.pop("_id"), np.array(list(each.values()))) for each in taken]

    return take, lambda key, value: stepper.ingest([{"_id": key, "fun": value}])


def _from_optuna(bounds: np.ndarray, seed: int) -> tuple[Callable, Callable]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, constant_liar=True))

    def take(free: int) -> list[tuple[Any, np.ndarray]]:
        return [
            (trial, np.array([trial.suggest_float(str(i), *b) for i, b in enumerate(bounds)]))
            for trial in (study.ask() for _ in range(free))
        ]

    return take, study.tell


def time_to_optimum(mode: str, seeds: int = SEEDS) -> float:
    cases = [(name, seed) for name in PUBLISHED["tunneling"] for seed in range(seeds)]
    with ProcessPoolExecutor() as pool:
        times = list(pool.map(partial(simulated_time, mode), cases))
    return geometric_mean(np.median(np.reshape(times, (-1, seeds)), axis=1))


def measure_workers() -> Iterator[list[str]]:
    yield ["solver", "share busy", "time to the optimum"]
    rivals = {
        "`asynchronous=True`": (partial(ours_sleeping, asynchronous=True), "asynchronous", SEEDS),
        "`batch=8`": (partial(ours_sleeping, batch=WORKERS), "batch", SEEDS),
        "Optuna TPE, `n_jobs=8`": (optuna_sleeping, "optuna", 1),
    }
    for label, (work, mode, seeds) in rivals.items():
        yield [label, f"{share_busy(work):.0%}", f"{time_to_optimum(mode, seeds):.0f}"]


def seconds_to_tell(runs: int) -> float:
    """The best of five commands, each of which tells one value and gets the next point."""
    random, bounds = np.random.default_rng(0), dict(zip("abcd", BOUNDS, strict=True))
    with cenote.Stepper(bounds, noisy=True, max_evals=10**6, checkpoint=fresh("hand")) as stepper:
        for _ in range(runs):
            stepper.tell([bumpy(stepper.ask()[0]) + random.normal()], rows=[0])
        point = stepper.ask()[0]
        number = stepper.result.history.id.max() + 1
    told, times = Path("hand").read_bytes(), []
    for _ in range(5):
        Path("hand").write_bytes(told)
        words = [sys.executable, "-m", "cenote", "tell", "hand", f"{number}={bumpy(point)}"]
        times.append(seconds(partial(subprocess.run, words, check=True, capture_output=True)))
    return min(times)


def measure_resuming() -> Iterator[list[str]]:
    yield ["figure", "measured", "target"]
    job = {"method": "surrogate", "checkpoint": "job"}
    cenote.minimize(bumpy, BOUNDS, method="surrogate", max_evals=20)  # imports are not timed
    fresh("job")
    whole, more = (
        seconds(partial(cenote.minimize, bumpy, BOUNDS, max_evals=count, **job))
        for count in (600, 601)
    )
    share = f"{more / whole:.3f} of the whole run's {whole:.1f} s"
    yield ["one more evaluation after 600 of `surrogate`", share, "0.1"]
    few, many = seconds_to_tell(10), seconds_to_tell(1000)
    ratio = f"{many:.2f} s, {many / few:.1f}× its time after 10"
    yield ["`cenote tell` after 1,000 runs", ratio, "2×"]

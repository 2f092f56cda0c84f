"""Rounds of many workers until one of Barron's problems is solved."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import cenote
from benchmarks.evaluations import BUDGET
from benchmarks.suites import PUBLISHED, black_box, geometric_mean

SEEDS = 3
Requests = Iterator[np.ndarray]  # a generator that is sent each request's values


def ours(bounds: np.ndarray, workers: int, seed: int) -> Requests:
    with cenote.Stepper(bounds, batch=workers, seed=seed, max_evals=2 * BUDGET) as stepper:
        while True:
            stepper.tell((yield stepper.ask()))


def pycma(bounds: np.ndarray, workers: int, seed: int) -> Requests:
    import cma

    (low, high), random = bounds.T, np.random.default_rng(seed)
    while True:
        settings = {"bounds": [0, 1], "verbose": -9, "seed": int(random.integers(1, 2**31))}
        start = random.uniform(0.1, 0.9, max(len(low), 2))  # a single variable gets a partner
        search = cma.CMAEvolutionStrategy(start, 0.2, {**settings, "popsize": workers})
        while not search.stop():
            places = search.ask()
            search.tell(places, (yield low + (high - low) * np.array(places)[:, : len(low)]))


def rounds_to_solve(solver, workers: int, off_centre: bool, case: tuple[str, int]) -> int:
    """A request of k points takes k / workers rounds, rounded up."""
    warnings.simplefilter("ignore")
    name, seed = case
    problem = black_box(name).off_centre(seed) if off_centre else black_box(name)
    search, rounds, values = solver(problem.bounds, workers, seed), 0, None
    while rounds * workers < BUDGET:
        points = search.send(values)
        values, rounds = [problem.value(x) for x in points], rounds - (-len(points) // workers)
        if any(map(problem.is_solved_by, points, values)):
            break
    return rounds


def measure() -> Iterator[list[str]]:
    settings = [(workers, off_centre) for off_centre in (False, True) for workers in (8, 32)]
    yield ["solver", *(f"{workers} workers{', off centre' * off}" for workers, off in settings)]
    cases = [(name, seed) for name in PUBLISHED["tunneling"] for seed in range(SEEDS)]
    with ProcessPoolExecutor() as pool:
        for name, solver in (("cenote auto", ours), ("pycma", pycma)):
            rounds = (pool.map(partial(rounds_to_solve, solver, *each), cases) for each in settings)
            medians = (np.median(np.reshape(list(each), (-1, SEEDS)), axis=1) for each in rounds)
            yield [name, *(f"{geometric_mean(each):.0f}" for each in medians)]

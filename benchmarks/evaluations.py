"""Evaluations that the default method and the peers need on black boxes."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.suites import PUBLISHED, black_box, geometric_mean

BUDGET = 20_000
TARGETS = 10 ** np.linspace(2, -8, 51)


def evaluations_to_solve(solver: str, name: str, seed: int, off_centre: bool = False) -> int:
    """A miss counts as the budget."""
    problem = black_box(name).off_centre(seed) if off_centre else black_box(name)
    count = 0

    def counted(x: np.ndarray) -> float:
        nonlocal count
        count += 1
        value = problem.value(x)
        if count >= BUDGET or problem.is_solved_by(x, value):
            raise peers.Stop
        return value

    peers.run(solver, counted, problem.bounds, seed, problem.constraints())
    return count


def counts_on(solver: str, seeds: int, off_centre: bool, name: str) -> list[int]:
    return [evaluations_to_solve(solver, name, seed, off_centre) for seed in range(seeds)]


def share_of_targets(solver: str, case: tuple[int, int, int, int]) -> float:
    """On one BBOB function, dimension, instance and seed, within 1000 n evaluations."""
    import cocoex

    function, size, instance, seed = case
    problem = cocoex.BareProblem("bbob", function, size, instance)
    count, gap = 0, np.inf

    def counted(x: np.ndarray) -> float:
        nonlocal count, gap
        value = float(problem(x))
        count, gap = count + 1, min(gap, value - problem.best_value())
        if count >= 1000 * size or gap <= TARGETS[-1]:
            raise peers.Stop
        return value

    box = np.array([[-5.0, 5.0]] * size)
    peers.run(solver, counted, box, seed=1000 * seed + 100 * instance + function)
    return float(np.mean(gap <= TARGETS))


def bbob_cases(solver: str) -> list[tuple[int, ...]]:
    seeds = range(4 if solver == "cenote auto" else 1)  # one seed's share may be off by 0.01
    return list(itertools.product(range(1, 25), (2, 5, 10), (1, 2), seeds))


def _summary(
    spread: Callable, solver: str, suite: str, seeds: int, off_centre: bool = False
) -> str:
    counts = np.array(list(spread(partial(counts_on, solver, seeds, off_centre), PUBLISHED[suite])))
    return f"{geometric_mean(np.median(counts, axis=1)):,.0f} ({np.mean(counts < BUDGET):.2f})"


def measure() -> Iterator[list[str]]:
    yield ["solver", "Barrón's 13", "the same, off centre", "constrained 8", "BBOB"]
    with ProcessPoolExecutor() as pool:
        for solver in peers.SOLVERS:
            able = solver in peers.WITH_CONSTRAINTS
            shares = pool.map(partial(share_of_targets, solver), bbob_cases(solver))
            yield [
                solver,
                _summary(pool.map, solver, "tunneling", 7),
                _summary(pool.map, solver, "tunneling", 7, off_centre=True),
                _summary(pool.map, solver, "constrained", 3) if able else "",
                f"{np.mean(list(shares)):.3f}",
            ]


def measure_losses() -> Iterator[list[str]]:
    """The problems on which each suite's best peer does better than `auto`."""
    yield ["peer", "problems on which it is ahead (its figure, then `auto`'s)"]
    rivals = [
        ("tunneling", "SciPy dual_annealing", 7),
        ("constrained", "SciPy L-BFGS-B or SLSQP, restarted", 3),
    ]
    with ProcessPoolExecutor() as pool:
        for suite, peer, seeds in rivals:
            theirs, ours = (
                np.median(
                    list(pool.map(partial(counts_on, solver, seeds, False), PUBLISHED[suite])),
                    axis=1,
                )
                for solver in (peer, "cenote auto")
            )
            figures = zip(PUBLISHED[suite], theirs, ours, strict=True)
            yield [
                peer,
                ", ".join(f"{name} ({a:,.0f}; {b:,.0f})" for name, a, b in figures if a < b),
            ]
        theirs, ours = (
            np.reshape(
                list(pool.map(partial(share_of_targets, solver), bbob_cases(solver))), (24, -1)
            ).mean(axis=1)
            for solver in ("pycma", "cenote auto")
        )
        figures = zip(range(1, 25), theirs, ours, strict=True)
        yield [
            "pycma",
            ", ".join(f"BBOB f{f} ({a:.2f}; {b:.2f})" for f, a, b in figures if a > b + 0.005),
        ]

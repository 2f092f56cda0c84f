"""What each special case of `auto` is worth, on problems of the kind that it is there for."""

import itertools
import math
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import cenote
from benchmarks import ablation, costly
from benchmarks.suites import black_box
from cenote.solvers.constrained import mixed_local_search
from cenote.solvers.hybrid import auto
from cenote.solvers.local import recorded_curvature

BUDGET = 2000


def saving(fun, bounds=None, **job) -> float:
    """Minus the logarithm of the evaluations to a target. A miss counts as twice the budget."""
    result = cenote.minimize(fun, bounds, max_evals=BUDGET, progress=False, **job)
    return -math.log10(max(result.nfev, 1) if result.status == "target" else 2 * BUDGET)


def without_bounds(case: tuple[int, ...]) -> float:
    (gap, scale), start = costly.bbob(*case), np.random.default_rng(case).random(case[1])
    result = cenote.minimize(lambda x: gap(x / 10 + 0.5), x0=8 * start - 4, max_evals=20 * case[1])
    return costly.digits(scale, result.fun)


def inside_constraints(case: tuple[str, int]) -> float:
    entry = cenote.problems.catalogue.find(case[0])
    job = {"constraints": entry.constraints, "keep_feasible": True, "seed": case[1]}
    target = entry.optimum + 1e-4 * max(1, abs(entry.optimum))
    return saving(black_box(case[0]).value, entry.bounds, target=target, **job)


def after_a_warm_start(case: tuple[int, ...]) -> float:
    gap, box = costly.bbob(*case[:3])[0], [(0, 1)] * case[1]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        first = cenote.minimize(gap, box, max_evals=40 * case[1], checkpoint=f"{folder}/job")
        return saving(gap, box, warm_start=first.checkpoint, target=1e-4 * first.fun)


def on_integers(case: tuple[int, int]) -> float:
    """An allocation of a whole budget, whose optimum is found by dynamic programming."""
    random, values = np.random.default_rng(case), np.arange(21)
    weights, wishes = random.uniform(1, 10, case[0]), random.uniform(8, 20, case[0])
    prices = random.integers(1, 6, case[0])
    budget = int(0.6 * prices @ wishes)
    least = np.append(0.0, np.full(budget, np.inf))  # by what is spent
    for weight, wish, price in zip(weights, wishes, prices, strict=True):
        left = np.arange(budget + 1)[:, None] - price * values
        least = np.where(left >= 0, least[left.clip(0)] + weight * (values - wish) ** 2, np.inf)
        least = least.min(axis=1)
    return saving(
        lambda x: float(weights @ (x - wishes) ** 2),
        [(0, 20, "int")] * case[0],
        constraints={"type": "eq", "fun": lambda x: budget - prices @ x},
        target=least[-1] + 1e-9,
    )


def in_a_long_search(roughness: float, case: tuple[int, ...]) -> float:
    gap, scale = costly.bbob(*case[:3])
    result = cenote.minimize(
        lambda x: gap(x) + scale * roughness * costly.hashed(x),
        [(0, 1)] * case[1],
        max_evals=200 * case[1],
    )
    return costly.digits(scale, gap(result.x))


def _no_exchange(task, x, random):
    yield from ()
    return x


def _design_with(episode, **changes):
    episode.task = replace(episode.task, **changes)
    return auto._design(episode)


def switch_off(part: str | None) -> None:
    design = auto.PROPOSERS["design"]
    match part:
        case "a first descent in a window":
            auto.PROPOSERS["design"] = design._replace(run=partial(_design_with, is_window=False))
        case "differences first with `keep_feasible`":
            run = partial(_design_with, is_extrapolated=False)
            auto.PROPOSERS["design"] = design._replace(run=run)
        case "recorded curvature":
            recorded_curvature._FEWEST_STEPS = math.inf
        case "integer exchanges":
            mixed_local_search.exchange = _no_exchange
        case _:
            ablation.switch_off(part and part.strip("`"))


def _bbob(functions, sizes, instances=(3,)) -> list[tuple[int, ...]]:
    return list(itertools.product(functions, sizes, instances))


_ALL, _UNIMODAL = range(1, 25), range(6, 15)
# A part, and the problems that it is there for: in words, their score, and their cases.
PARTS = {
    "a first descent in a window": (
        "BBOB with no bounds, 20 n",
        without_bounds,
        _bbob(_ALL, (2, 5), (3, 4, 5)),
    ),
    "differences first with `keep_feasible`": (
        "five constrained problems",
        inside_constraints,
        list(itertools.product(("g04", "g06", "g07", "g09", "g12"), range(8))),
    ),
    "recorded curvature": (
        "BBOB after a warm start",
        after_a_warm_start,
        _bbob(_UNIMODAL, (5, 10), (3, 4, 5)),
    ),
    "integer exchanges": (
        "allocations under an equality",
        on_integers,
        list(itertools.product((5, 10), range(30))),
    ),
    "`probe`": ("exact BBOB, 200 n", partial(in_a_long_search, 0.0), _bbob(_ALL, (2, 5))),
    "the portfolio on rough values": (
        "rough BBOB, 200 n",
        partial(in_a_long_search, 1e-3),
        _bbob(_ALL, (2, 5)),
    ),
}


def measure() -> Iterator[list[str]]:
    yield ["without", "problems", "change"]
    for part, (label, *suite) in PARTS.items():
        _, (_, change) = ablation.compared([part], {label: suite}, switch_off)
        yield [part, label, change]

"""What each part of `auto` is worth: the change in each score when that part is switched off."""

import importlib
import itertools
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks import costly, evaluations, scipy_suite, wells
from benchmarks.suites import PUBLISHED
from cenote.solvers.hybrid import auto, portfolio

AUTO = "cenote auto"
# A part, and the constant and value that switch it off.
SPECIAL_CASES = {
    "a first design near the centre": ("models.initial_design", "_LEAST_EXTENT", 1.0),
    "no descent on plateaus": ("models.proposers", "_TIES", math.inf),
    "a larger gain after ties": ("models.bayesian_optimization", "_MARGIN_PER_TIE", 0.0),
    "the portfolio on rough values": ("hybrid.auto", "_ROUGH_PRIOR", 0.0),
}
PROPOSERS = ("global-model", "local-model", "trust-region", "portfolio")
Suite = tuple[Callable[..., float], list]  # a score, of which more is better, and its cases


def switch_off(part: str | None) -> None:
    if part in SPECIAL_CASES:
        module, name, value = SPECIAL_CASES[part]
        setattr(importlib.import_module(f"cenote.solvers.{module}"), name, value)
    elif part in portfolio.ARMS:
        portfolio.ARMS[part] = (0.0, 0)
    elif part:
        auto.PROPOSERS[part] = auto.PROPOSERS[part]._replace(prior=lambda _: 0.0)


def compared(
    parts: list[str], suites: dict[str, Suite], switch_off: Callable[..., None] = switch_off
) -> Iterator[list[str]]:
    """Each change is the mean over the same cases, with its standard error."""
    yield ["without", *suites]
    for part in (None, *parts):
        with ProcessPoolExecutor(initializer=switch_off, initargs=(part,)) as pool:
            scores = [np.array(list(pool.map(*suite))) for suite in suites.values()]
        if part is None:
            whole = scores
            continue
        changes = (without - full for without, full in zip(scores, whole, strict=True))
        yield [part, *(f"{d.mean():+.3f} ± {d.std() / math.sqrt(len(d)):.3f}" for d in changes)]


def saving(case: tuple[str, int]) -> float:
    return -math.log10(evaluations.evaluations_to_solve(AUTO, *case, off_centre=True))


def saving_on_wells(case: tuple[int, int]) -> float:
    return -math.log10(wells.evaluations_to_solve(AUTO, case))


def saving_on_scipys(case: tuple[int, int]) -> float:
    return -math.log10(scipy_suite.evaluations_to_solve(scipy_suite.RANDOM_START, case))


def rough_digits(case: tuple[int, int, int, int]) -> float:
    return costly.on_bbob("auto", "rough", case).digits


def real_digits(case: tuple[str, int, int]) -> float:
    from benchmarks import real

    return real.digits(AUTO, case[0], case[1:])[0]


def bbob_cases(instances: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(itertools.product(range(1, 25), (2, 5, 10), instances, [0]))


def measure_models() -> Iterator[list[str]]:
    from benchmarks import real

    def cases(seeds: dict[str, int]) -> list[tuple[str, int, int]]:
        return [
            (family, index, seed)
            for family, count in seeds.items()
            for index in range(len(real.problems_of(family)))
            for seed in range(count)
        ]

    suites = {
        "tuning and lab": (real_digits, cases({"tuning": 5, "lab": 10})),
        "design and wide": (real_digits, cases({"design": 3, "wide": 2})),
        "rough BBOB": (rough_digits, bbob_cases((3,))),
    }
    return compared([*PROPOSERS, *SPECIAL_CASES], suites)


def measure_portfolio() -> Iterator[list[str]]:
    suites = {
        "Barrón's 13": (saving, list(itertools.product(PUBLISHED["tunneling"], range(6)))),
        "wells": (saving_on_wells, list(itertools.product(wells.SIZES, range(51, 81)))),
        "BBOB": (partial(evaluations.share_of_targets, AUTO), bbob_cases((3, 4))),
    }
    if "SCIPY_SUITE" in os.environ:
        suites["SciPy's suite"] = (saving_on_scipys, scipy_suite.cases())
    return compared(list(portfolio.ARMS), suites)

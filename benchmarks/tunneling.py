"""Tunneling on Barrón Romero's problems and on Lennard-Jones clusters, with gradients."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import cenote
from benchmarks.suites import PUBLISHED, black_box

SETTINGS: dict[str, dict[str, Any]] = {
    "exponential (default)": {},
    "default, x times 1,000 and f times 1e-6": {"stretch": 1e3, "weight": 1e-6},
    "classical": {"variant": "classical"},
    "original": {"variant": "original"},
    "ellipsoidal": {"variant": "ellipsoidal"},
    "exponential, no hops": {"hops": False},
    "classical, no hops": {"variant": "classical", "hops": False},
    "exponential, no hops, strength 0.24": {"hops": False, "strength": 0.24},
}
SEVEN_STARTS = [
    [0, 0, 2, 0, 1, 1, 3, 1, 0, 2, 2, 2, 1, 3],
    [-3, 0, -2, 1, -1, 0, 0, 1, 1, 0, 2, 1, 3, 0],
]
SEVENTY_TWO_START = [c for x in range(12) for row in range(6) for c in (x, 2 * row + x % 2)]


def share_and_cost(
    name: str, stretch: float = 1.0, weight: float = 1.0, early: bool = False, **options: Any
) -> tuple[float, float]:
    """Means over the starts: the share of the global minima reported, and the function plus
    gradient evaluations until the last of those was first reached (all of them, if none was).

    `early` spares the wait: it takes the first start alone, and stops soon after it has been at
    every global minimum.
    """
    problem, published = black_box(name), PUBLISHED["tunneling"][name]
    level = problem.optimum + 1e-6 * max(1.0, abs(problem.optimum))
    shares, costs = [], []

    def has_seen_all(calls: list, seen: dict, result: cenote.Result) -> bool:
        x, value = calls[-1]
        if value <= level and all(abs(x - other).max() > 0.01 for other in seen.values()):
            seen[result.nfev] = x
        return len(seen) == published["global_minima"] and result.nfev > max(seen) + 100

    for start in published["starts"][: 1 if early else None]:
        calls: list[tuple[np.ndarray, float]] = []

        def fun(x: np.ndarray, calls: list = calls) -> float:
            calls.append((x / stretch, problem.value(x / stretch)))
            return weight * calls[-1][1]

        def jac(x: np.ndarray, calls: list = calls) -> np.ndarray:
            calls.append(calls[-1])
            return weight / stretch * problem.value_and_gradient(x / stretch)[1]

        result = cenote.minimize(
            fun,
            stretch * problem.bounds,
            jac=jac,
            x0=stretch * np.array(start),
            method="tunneling",
            options=options,
            callback=partial(has_seen_all, calls, {}) if early else None,
        )
        found = result.optima / stretch if result.fun / weight <= level else []
        hits = [(number, x) for number, (x, value) in enumerate(calls, 2) if value <= level]
        firsts = [
            next((n for n, x in hits if abs(x - at).max() < 0.01), len(calls)) for at in found
        ]
        shares.append(len(found) / published["global_minima"])
        costs.append(max(firsts, default=len(calls)))
    return float(np.mean(shares)), float(np.mean(costs))


def cluster(name: str, x0: list[int] | None, goal: float | None, seed: int) -> float:
    """The evaluations to reach `goal`; with none, the energy within the paper's evaluations."""
    budget = 58_996 if goal is None else 200_000
    result = cenote.minimize(
        name, method="tunneling", x0=x0, target=goal, max_evals=budget, seed=seed
    )
    return result.fun if goal is None else result.nfev


def measure() -> Iterator[list[str]]:
    yield ["setting", "problems 1 to 12: evaluations", "least share", "barron13 (share)"]
    papers = [each["paper"] for each in PUBLISHED["tunneling"].values()]
    with ProcessPoolExecutor() as pool:
        for label, setting in SETTINGS.items():
            *twelve, last = pool.map(partial(share_and_cost, **setting), PUBLISHED["tunneling"])
            shares, costs = np.array(twelve).T
            yield [
                label,
                f"{costs.sum():,.0f}",
                f"{shares.min():.0%}",
                f"{last[1]:,.0f} ({last[0]:.0%})",
            ]
    for variant in ("exponential", "classical"):
        *costs, cost = (p[variant]["f_evals"] + p[variant]["gradient_evals"] for p in papers)
        *shares, share = (p[variant]["percent_of_minima"] for p in papers)
        yield [
            f"the paper, {variant}",
            f"{sum(costs):,}",
            f"{min(shares):.0f}%",
            f"{cost:,} ({share}%)",
        ]


def measure_clusters() -> Iterator[list[str]]:
    yield ["cluster", "figure", "seed 0", "median of 5 seeds", "worst", "the paper"]
    cases = [
        ("7 equal, first start", ("lj2d-7", SEVEN_STARTS[0], -12.534866), "26,091"),
        ("7 equal, second start", ("lj2d-7", SEVEN_STARTS[1], -12.534866), "33,939"),
        ("13 equal, in space", ("lj3d-13", None, -44.326800), ""),
        ("72 unequal", ("lj2d-72-unequal", SEVENTY_TWO_START, None), "-200.71"),
    ]
    with ProcessPoolExecutor() as pool:
        for label, case, paper in cases:
            figures = list(pool.map(partial(cluster, *case), range(5)))
            what, form = (f"evaluations to {case[2]}", ",.0f") if case[2] else ("energy", ".2f")
            shown = (figures[0], np.median(figures), max(figures))
            yield [label, what, *(format(figure, form) for figure in shown), paper]

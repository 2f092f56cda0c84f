"""How often `predict` has the true value within two standard deviations, on the real problems."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import cenote
from benchmarks.real import as_job, problems_of
from benchmarks.real_problems import BUDGETS

SEEDS, POINTS = range(100, 103), 100  # no seed that served for tuning
NOISE = 0.1  # of the objective's standard deviation over the box


def trial(family: str, is_noisy: bool, case: tuple[int, int]):
    """A finished job; and settings anywhere, and beside its best, each with the true outputs."""
    warnings.simplefilter("ignore")
    problem, random = problems_of(family)[case[0]], np.random.default_rng(case)
    outputs, job = as_job(problem.evaluate, problem)
    names = [each[0] == "names" for each in problem.variables]
    anywhere = [
        np.array(
            [f"n{at}" if is_name else at for at, is_name in zip(x, names, strict=True)], object
        )
        for x in (problem.sample(random) for _ in range(POINTS))
    ]
    noise = is_noisy * NOISE * np.nanstd([outputs(x)["f0"] for x in anywhere])

    def measured(x: np.ndarray) -> dict[str, float]:
        return (true := outputs(x)) | {"f0": true["f0"] + random.normal(0, noise)}

    manner = {"noisy": is_noisy, "batch": 8 if is_noisy else 1, "seed": case[1]}
    result = cenote.minimize(measured, **job, **manner, max_evals=BUDGETS[family], progress=False)
    axes = random.integers(len(names), size=POINTS)
    beside = np.where(np.arange(len(names)) == axes[:, None], anywhere, result.x)
    run = {tuple(x) for x in result.history.x}
    groups = ([x for x in points if tuple(x) not in run] for points in (anywhere, beside))
    return result, [[(x, outputs(x)) for x in points] for points in groups]


def shares_within(family: str, is_noisy: bool, case: tuple[int, int]) -> list[float]:
    """Of the objective anywhere and beside the best, and of the other outputs anywhere."""
    result, (anywhere, beside) = trial(family, is_noisy, case)

    def share(pairs: list, names: list[str]) -> float:
        if not (pairs and names):
            return np.nan
        rows = cenote.predict(result, [x for x, _ in pairs])
        return np.mean(
            [
                abs(row[name] - true[name]) <= 2 * row[f"{name}_sd"] + 1e-9 * abs(true[name])
                for row, (_, true) in zip(rows, pairs, strict=True)
                for name in names
                if np.isfinite(true[name])
            ]
        )

    others = [name for name in result.outputs if name != "f0"]
    return [share(anywhere, ["f0"]), share(beside, ["f0"]), share(anywhere, others)]


def measure() -> Iterator[list[str]]:
    yield ["family", "values", "anywhere", "one setting from the best", "other outputs"]
    with ProcessPoolExecutor() as pool:
        for family, is_noisy in [*((each, False) for each in BUDGETS), ("tuning", 1), ("lab", 1)]:
            if family != "fronts":
                cases = [(n, seed) for n in range(len(problems_of(family))) for seed in SEEDS]
                shares = np.array(
                    list(pool.map(partial(shares_within, family, bool(is_noisy)), cases))
                )
                cells = (f"{np.nanmean(e):.1%}" if np.isfinite(e).any() else "" for e in shares.T)
                yield [family, "noisy" if is_noisy else "exact", *cells]

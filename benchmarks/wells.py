"""Narrow, deep basins far from the bottom of a broad bowl: the GKLS functions."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.evaluations import BUDGET
from benchmarks.suites import geometric_mean

SIZES, GENERATORS = (2, 3, 4), range(1, 51)


def evaluations_to_solve(solver: str, case: tuple[int, int]) -> int:
    from gkls import GKLS

    size, generator = case
    function, count = GKLS(size, 10, [-1, 1], -1, global_radius=0.2, gen=generator), 0

    def counted(x: np.ndarray) -> float:
        nonlocal count
        count, value = count + 1, function.get_d_f(x.tolist())
        if count >= BUDGET or value <= -1 + 1e-4:
            raise peers.Stop
        return value

    peers.run(solver, counted, np.array([[-1.0, 1.0]] * size), generator)
    return count


def measure() -> Iterator[list[str]]:
    yield ["solver", *(f"n = {size}" for size in SIZES), "all"]
    cases = [(size, generator) for size in SIZES for generator in GENERATORS]
    with ProcessPoolExecutor() as pool:
        for solver in ("cenote auto", "SciPy dual_annealing", "NLopt DIRECT-L"):
            counts = np.array(list(pool.map(partial(evaluations_to_solve, solver), cases)))
            groups = [*counts.reshape(len(SIZES), -1), counts]
            yield [
                solver,
                *(f"{geometric_mean(each):,.0f} ({np.mean(each < BUDGET):.2f})" for each in groups),
            ]

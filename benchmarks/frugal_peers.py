"""Peers made for few evaluations, in the unit cube. Each may return the point that it recommends.

Local ones start at the centre with a radius of 0.2, and restart at random.
"""

import itertools
import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np


class Trial(NamedTuple):
    fun: Callable[[np.ndarray], float]  # it raises `Stop` past the budget
    size: int
    budget: int
    seed: int
    noisy: bool

    def starts(self) -> Iterator[np.ndarray]:
        random = np.random.default_rng(self.seed)
        yield np.full(self.size, 0.5)
        for _ in itertools.count():
            yield random.random(self.size)


def _random_search(trial):
    for x in itertools.islice(trial.starts(), 1, None):
        trial.fun(x)


def _cobyqa(trial):
    from scipy.optimize import minimize

    bounds, options = [(0, 1)] * trial.size, {"initial_tr_radius": 0.2}
    for x0 in trial.starts():
        minimize(trial.fun, x0, method="COBYQA", bounds=bounds, options=options)


def _py_bobyqa(trial):
    import pybobyqa

    np.random.seed(trial.seed)
    bounds = np.zeros(trial.size), np.ones(trial.size)
    settings = {"rhobeg": 0.2, "maxfun": trial.budget, "objfun_has_noise": trial.noisy}
    for x0 in trial.starts():
        found = pybobyqa.solve(trial.fun, x0, bounds=bounds, **settings)
        if trial.noisy:
            return found.x


def _pybads(trial):
    from pybads import BADS

    logging.getLogger("BADS").disabled = True
    box = [np.full(trial.size, side) for side in (0.0, 1.0, 0.1, 0.9)]
    options = {
        "display": "off",
        "max_fun_evals": trial.budget,
        "uncertainty_handling": trial.noisy,
        "random_seed": trial.seed,
    }
    for x0 in trial.starts():
        search = BADS(lambda x: trial.fun(np.ravel(x)), 0.1 + 0.8 * x0, *box, options=options)
        found = search.optimize()
        if trial.noisy:
            return np.ravel(found["x"])


SOLVERS = {
    "SciPy COBYQA": _cobyqa,
    "Py-BOBYQA": _py_bobyqa,
    "PyBADS": _pybads,
    "random search": _random_search,
}

"""Which evaluations improved on all before them, and what proposed those."""

import numpy as np

from cenote.engine.counters import scores_of
from cenote.optimization.history import History
from cenote.solvers.protocol import Array


def gains_of(history: History, sense: str) -> Array:
    """By how much each beat the best feasible value so far. NaN if it did not, or was the first."""
    scores = np.where(history._is_feasible, scores_of(history.fun, sense), np.nan)
    gains = np.append(np.nan, np.fmin.accumulate(scores)[:-1]) - scores
    return np.asarray(np.where(gains > 0, gains, np.nan))


def proposers_of(history: History) -> dict[str, Array]:
    """The rows of each, in the order of their first."""
    names = history.proposer.astype(str)
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(history.proposer)}

"""Scoring a cheap function's results many at a time, for a job with several objectives."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cenote.problems.problem import Problem
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs


class QuickRows:
    """It takes the results that have the form of an earlier one, and only finite floats."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._names: tuple[str, ...] = ()
        self._form: Any = None
        self._padding: list[float] = []  # for the output that marks a sequence

    def learn(self, returned: Any, outputs: Outputs) -> None:
        """From a result that was scored alone."""
        is_plain = _is_plain(returned) and not (outputs.note or self._problem.reductions)
        if is_plain and len(outputs.shown_names) == len(returned):
            self._form, self._names = _form_of(returned), outputs.names
            self._padding = [0.0] * (len(outputs.names) - len(returned))

    def row_of(self, returned: Any) -> list[float] | None:
        if not (_is_plain(returned) and _form_of(returned) == self._form):
            return None
        return [*(returned.values() if type(returned) is dict else returned), *self._padding]

    def outputs(self, points: Array, rows: Sequence[Any]) -> Outputs:
        own = Outputs(np.full(len(rows), np.nan), named=np.array(rows), names=self._names)
        return self._problem.complete(points, own._replace(lacks_value=True))


def _is_plain(returned: Any) -> bool:
    is_row = type(returned) is np.ndarray and returned.ndim == 1
    if not (is_row or type(returned) in (dict, tuple, list)):
        return False
    items = returned.values() if type(returned) is dict else returned
    return all(isinstance(each, float) and math.isfinite(each) for each in items)


def _form_of(returned: Any) -> Any:
    return tuple(returned) if type(returned) is dict else len(returned)

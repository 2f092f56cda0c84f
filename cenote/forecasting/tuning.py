"""Searching the weights of several models as one run."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cenote.forecasting.fitting import Form
from cenote.forecasting.model import WEIGHTS, Model, sums_of_squares, weight_row
from cenote.forecasting.settings import Settings
from cenote.solvers.compose import relay, until_enough
from cenote.solvers.local.batched_newton import batched_newton
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Task
from cenote.solvers.registry import METHODS
from cenote.solvers.sampling import latin_hypercube

_DAMPING = (0.8, 0.98)  # outside this a damped trend is hard to tell from none or a straight one
_SERIES_AT_ONCE = 64


def bundled(forms: Sequence[Form], settings: Settings) -> list[list[Form]]:
    """Forms with the same weights, of neighbouring series. A named method takes one at a time."""
    if settings.method:
        return [[form] for form in forms]
    bundles: dict[tuple[int, str, bool], list[Form]] = {}
    for form in forms:
        key = form.series // _SERIES_AT_ONCE, form.trend, form.season == "none"
        bundles.setdefault(key, []).append(form)
    return list(bundles.values())


class Bundle:
    """A point is a model's number, and then the weights that are `free`."""

    def __init__(self, models: list[Model], settings: Settings) -> None:
        self.models, self._settings = models, settings
        names = models[0].weight_names
        self._fixed = {name: settings.weights[name] for name in names if name in settings.weights}
        self.free = [name for name in names if name not in self._fixed]
        sides = [_DAMPING if name == "damping" else (0, 1) for name in self.free]
        lower, upper = np.array([(0, len(models) - 1), *sides], dtype=float).T
        self.box = lower, upper

    def weight_tables(self, points: Array) -> list[tuple[Model, Array]]:
        """Each model that the points name, with all four weights for each of its points."""
        table = np.empty((len(WEIGHTS), len(points)))
        table[:] = np.array(weight_row(self._fixed))[:, None]
        table[[WEIGHTS.index(name) for name in self.free]] = points[:, 1:].T
        return [(self.models[member], table.T[rows]) for member, rows in _members(points)]

    def search(self, start: int, *, thorough: bool) -> Search[Findings]:
        task, count = Task(*self.box), len(self.models)
        best, lowest, spent = [task.centre] * count, [np.inf] * count, [0] * count

        def note_best(request: Request) -> Search[Answer]:
            answer = yield request
            for member, rows in _members(request.points):
                spent[member] += rows.stop - rows.start
                row = rows.start + answer.values[rows].argmin()
                if answer.values[row] < lowest[member]:
                    best[member], lowest[member] = request.points[row].copy(), answer.values[row]
            return answer

        if not self.free:
            yield from note_best(Request(np.arange(count, dtype=float)[:, None]))
        elif self._settings.method:
            yield from relay(self._by_named_method(start), note_best)
        else:
            yield from relay(batched_newton(task, thorough=thorough), note_best)
        ends = []
        for point, squares, evaluations in zip(best, lowest, spent, strict=True):
            weights = self._fixed | dict(zip(self.free, point[1:].tolist(), strict=True))
            ordered = {name: weights[name] for name in self.models[0].weight_names}
            ends.append({"weights": ordered, "squares": float(squares), "nfev": evaluations})
        return Findings(details={"ends": ends})

    def _by_named_method(self, start: int) -> Search[Findings]:
        settings, lower, upper = self._settings, self.box[0][1:], self.box[1][1:]
        spread = latin_hypercube(settings.starts, len(lower), np.random.default_rng(settings.seed))
        x0 = Task(lower, upper).at(spread[start])
        solver = METHODS[settings.method or ""].solver(settings.options, constrained=False)

        def numbered(request: Request) -> Search[Answer]:
            return (yield Request(np.column_stack([np.zeros(len(request.points)), request.points])))

        search = solver(Task(lower, upper, start=x0, seed=settings.seed + start))
        return relay(until_enough(search), numbered)


def evaluate(bundles: Sequence[Bundle], requests: Sequence[Array]) -> list[Array]:
    """The sums of squared errors at the points of all requests, worked out together."""
    pairs = [
        pair
        for b, points in zip(bundles, requests, strict=True)
        for pair in b.weight_tables(points)
    ]
    squares = sums_of_squares([model for model, _ in pairs], [table for _, table in pairs])
    return np.split(
        np.concatenate(squares), np.cumsum([len(points) for points in requests[:-1]], dtype=int)
    )


def _members(points: Array) -> list[tuple[int, slice]]:
    edges = [0, *(np.flatnonzero(points[1:, 0] != points[:-1, 0]) + 1).tolist(), len(points)]
    return [(int(points[first, 0]), slice(first, end)) for first, end in pairwise(edges)]

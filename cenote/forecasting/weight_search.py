"""Searching the weights of many models side by side."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from cenote.forecasting.settings import Settings
from cenote.forecasting.winters import WEIGHTS, Model, sums_of_squares, weight_row
from cenote.solvers.common.compose import chained, relay, until_enough
from cenote.solvers.common.sampling import latin_hypercube
from cenote.solvers.local.batched_newton import batched_newton
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Task
from cenote.solvers.registry import METHODS

_DAMPING = (0.8, 0.98)  # outside this a damped trend is hard to tell from none or a straight one
_SEARCHES_AT_ONCE = 128  # of a named method, whose requests are narrow

End = dict[str, Any]  # a model's best weights, their squares, and the evaluations spent


def tuned(models: Sequence[Model], settings: Settings, *, thorough: bool) -> list[End]:
    """Models with the same weights are searched together. A named method takes one at a time."""
    groups: dict[Any, list[int]] = {}
    for index, model in enumerate(models):
        groups.setdefault(index if settings.method else model.weight_names, []).append(index)
    bundles = [Bundle([models[index] for index in each], settings) for each in groups.values()]
    runs = [(bundle, start) for bundle in bundles for start in range(settings.starts)]
    found, ends = iter(searched(runs, thorough)), {}
    for indices in groups.values():
        by_start = [next(found) for _ in range(settings.starts)]
        for index, rivals in zip(indices, zip(*by_start, strict=True), strict=True):
            ends[index] = best_end(rivals)
    return [ends[index] for index in range(len(models))]


def best_end(ends: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Of several starts, with the cost of them all."""
    return min(ends, key=lambda end: end["squares"]) | {"nfev": sum(end["nfev"] for end in ends)}


def searched(runs: Sequence[tuple["Bundle", int]], thorough: bool) -> list[list[End]]:
    """Take the searches of these bundles and starts to their ends, side by side."""
    found: dict[int, list[End]] = {}
    for first in range(0, len(runs), _SEARCHES_AT_ONCE):
        part = enumerate(runs[first : first + _SEARCHES_AT_ONCE], first)
        searches = {n: bundle.search(start, thorough=thorough) for n, (bundle, start) in part}
        answers: dict[int, Any] = dict.fromkeys(searches)
        while answers:
            requests = {}
            for number, answer in answers.items():
                try:
                    with np.errstate(all="ignore"):
                        requests[number] = searches[number].send(answer).points
                except StopIteration as stop:
                    found[number] = stop.value
            values = (
                _evaluate([runs[n][0] for n in requests], [*requests.values()]) if requests else []
            )
            finite = (np.where(np.isfinite(each), each, np.inf) for each in values)
            answers = dict(zip(requests, map(Answer, finite), strict=True))
    return [found[number] for number in range(len(runs))]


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

    def search(self, start: int, *, thorough: bool) -> Search[list[End]]:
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
        return ends

    def _by_named_method(self, start: int) -> Search[Findings]:
        settings, lower, upper = self._settings, self.box[0][1:], self.box[1][1:]
        spread = latin_hypercube(settings.starts, len(lower), np.random.default_rng(settings.seed))
        x0 = Task(lower, upper).at(spread[start])
        solver = METHODS[settings.method or ""].solver(settings.options)

        def numbered(request: Request) -> Search[Answer]:
            return (yield Request(np.column_stack([np.zeros(len(request.points)), request.points])))

        search = chained(solver, Task(lower, upper, start=x0, seed=settings.seed + start))
        return relay(until_enough(search), numbered)


def _evaluate(bundles: Sequence[Bundle], requests: Sequence[Array]) -> list[Array]:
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

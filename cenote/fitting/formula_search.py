"""The global search for a formula's parameters, which needs no start and no bounds.

Each round draws some hundreds of points, descends from the best of them on a sample of the rows,
and finishes on all rows those that end as low as any. Every other round keeps most of the best fit,
and draws one of its terms anew. Only the points on all rows are evaluations of the job.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from cenote.fitting.models import FormulaModel
from cenote.fitting.starting_values import Guesser, most_cycles
from cenote.fitting.variable_projection import Points, Projection
from cenote.solvers.common.compose import reporting
from cenote.solvers.protocol import Array, Findings, Request, Search, Task
from cenote.solvers.squares.fit_archive import AS_GOOD, FitArchive

MOST_ROWS = 1000  # chosen: in the sample; a feature must span a few of them to be found
# Chosen, and tried on the simulated curves of the benchmarks.
_AT_ONCE = 64  # points in one computation, which bounds the memory
_DRAWS = 6  # times as many, in a round
_DRAWS_FOR_WAVES = 24  # the same, where the formula has a sine or a cosine
_PER_CYCLE = 16  # points for each cycle that the wave may have
_MOST_CELLS = 4e6  # points times rows, at most
_BEST = 14  # descents in a round, from its lowest points
_OTHERS = 6  # and from others, for variety
_PATIENCE = 3  # rounds without a gain
_PATIENCE_PER_PARAMETER = 2  # and so many more for each that is searched
_BY_TERM = 0.7  # of the rounds that keep a part of the best fit; the others keep any half
_MOST_FINISHED = 2  # ends of a round that are finished on all rows
_MOST_TIED = 3  # of those that only tie, in all
_GAIN = 1e-5  # of a value; less is a tie
_SAME = 1e-2  # of each parameter; a closer end is not new
_EXACT = 1e-20  # of the data's squares; a smaller sum is rounding
_LAST_TURNS = 10  # of the leading descent, if it has not ended by the last round


class Starts:
    """Finds points that fit a sample of the rows."""

    def __init__(self, model: FormulaModel, seed: int) -> None:
        self._random, self._space = np.random.default_rng(seed), model.space
        equation, data, rows = model.equation, model.data, _sample(model, self._random)
        columns = {name: each[rows] for name, each in data.columns.items()}
        weights = np.broadcast_to(model.weights, len(data.observed))[rows]
        self._guesser = Guesser(equation, model.space, columns, data.observed[rows])
        self._projection = Projection(
            equation, model.space, columns, data.observed[rows], weights, model.is_robust
        )
        self._is_searched, self._groups = self._projection.is_searched, self._projection.groups()
        self.searched = int(self._is_searched.sum())
        self._floor = _EXACT * float(np.square(data.observed[rows] * weights).sum())
        # The best fit of all rows may lie so far above the sample's own.
        spare = AS_GOOD * model.space.dimension * (len(rows) < len(data.observed))
        self._margin = (AS_GOOD + spare) / max(len(rows) - model.space.dimension, 1)
        self._draws = _DRAWS
        if self._guesser.has_waves:  # each cycle is a basin of its own
            cycles = max(most_cycles(columns[name]) for name in equation.predictors or columns)
            wanted = min(_PER_CYCLE * cycles, _MOST_CELLS / len(rows)) / _AT_ONCE
            self._draws = max(_DRAWS_FOR_WAVES, int(wanted))
        self._best: Points | None = None
        self._handed: list[Array] = []
        self._tied = 0

    def near(self, guess: Mapping[str, float]) -> Array:
        """The best end from a guess at some parameters."""
        ends = self._descended(self._drawn(guess))
        self._best = ends.take(ends.values.argsort()[:1])
        self._handed.append(self._best.x[0])
        return self._handed[-1]

    def round(self, number: int, *, is_constrained: bool) -> list[Array]:
        """The ends that are new, and worth finishing. Under constraints, any may be the best."""
        ends = self._descended(self._drawn(self._kept() if number % 2 and self._best else {}))
        level = self._best.values[0] if self._best else np.inf
        if self._best:
            ends = Points(*map(np.concatenate, zip(ends, self._mirrored(self._best), strict=True)))
        if (lowest := ends.values.min()) < level:
            self._best = ends.take(ends.values.argsort()[:1])
        if lowest * (1 + _GAIN) + self._floor < level:
            self._tied = 0
        above = ends.values - min(lowest, level) - self._floor
        is_tied = above <= _GAIN * min(lowest, level)
        is_worth = (above <= self._margin * min(lowest, level)) | is_constrained
        chosen: list[Array] = []
        for row in sorted(
            np.flatnonzero(is_worth & (ends.values < np.inf)),
            key=lambda row: (0 if is_tied[row] else ends.values[row], self.simplicity(ends.x[row])),
        ):
            x, latest = ends.x[row], map(self.simplicity, self._handed[-self._tied :])
            is_simplest = is_tied[row] and all(self.simplicity(x) < each for each in latest)
            is_wanted = is_constrained or is_simplest or self._tied < _MOST_TIED
            if is_wanted and len(chosen) < _MOST_FINISHED and self._is_new(x):
                chosen.append(x)
                self._handed.append(x)
                self._tied += 1
        return chosen

    def simplicity(self, x: Array) -> tuple[float, ...]:
        """Of fits that tie, people expect few negative numbers, small ones, and rising ones."""
        size = float(f"{np.log1p(np.abs(x)).sum():.3g}")
        return int((x < 0).sum()), size, *x[self._is_searched].tolist()

    @property
    def any_point(self) -> Array:
        return np.asarray((self._best.x if self._best else self._drawn({}))[0])

    def _mirrored(self, best: Points) -> Points:
        """With each sign changed, and with all: one that does not matter is worth knowing of."""
        flips = np.where(np.vstack([np.diag(self._is_searched), self._is_searched]), -1, 1)
        return self._projection.at(np.clip(flips * best.x, self._space.lower, self._space.upper))

    def _is_new(self, x: Array) -> bool:
        return not any(np.allclose(x, each, rtol=_SAME, atol=0) for each in self._handed)

    def _kept(self) -> dict[str, float]:
        assert self._best
        random, size = self._random, self._space.dimension
        is_drawn = self._is_searched & (random.random(size) < 0.5)
        if len(self._groups) > 1 and random.random() < _BY_TERM:
            is_drawn = self._groups[random.integers(len(self._groups))]
        is_kept = self._is_searched & ~is_drawn & is_drawn.any()
        return {self._space.names[each]: self._best.x[0, each] for each in np.flatnonzero(is_kept)}

    def _drawn(self, held: Mapping[str, float]) -> Array:
        fixed = {each.name: each.low for each in self._space.variables if each.low == each.high}
        is_open = any(self._space.names[i] not in held for i in np.flatnonzero(self._is_searched))
        count, times = (_AT_ONCE, self._draws) if is_open else (1, 1)
        parts = [self._guesser.draw(count, {**held, **fixed}, self._random) for _ in range(times)]
        return np.vstack(parts)

    def _descended(self, x: Array) -> Points:
        parts = np.array_split(x, -(-len(x) // _AT_ONCE))
        values = np.concatenate([self._projection.at(part).values for part in parts])
        order = np.argsort(values, kind="stable")[: max(np.count_nonzero(values < np.inf), 1)]
        others = self._random.permutation(order[_BEST : len(order) // 2])[:_OTHERS]
        return self._projection.descend(self._projection.at(x[[*order[:_BEST], *others]]))


def _sample(model: FormulaModel, random: np.random.Generator) -> Array:
    """One row from each of some equal runs, in the order of the first predictor."""
    if (count := len(model.data.observed)) <= MOST_ROWS:
        return np.arange(count)
    places = ((np.arange(MOST_ROWS) + random.random(MOST_ROWS)) * count / MOST_ROWS).astype(int)
    for name in model.equation.predictors[:1]:
        places = np.argsort(model.data.columns[name], kind="stable")[places]
    return places


def from_data(model: FormulaModel, patience: int | None, task: Task) -> Search[Findings]:
    """`task` has the parameters that are not fixed. `patience` is in rounds."""
    is_free, starts = model.space.is_free, Starts(model, task.seed)
    has_rounds = starts.searched or task.constrained
    most_idle = patience or (_PATIENCE + _PATIENCE_PER_PARAMETER * starts.searched) * bool(
        has_rounds
    )

    def preference(free: Array) -> tuple[float, ...]:
        x = model.space.lower.copy()
        x[is_free] = free
        return () if model.guess else starts.simplicity(x)

    def inside(x: Array) -> Array:
        return task.clip(np.nan_to_num(x[is_free]))

    def search() -> Search[None]:
        if task.start is not None:
            yield from fits.descend(task.start)
        if model.guess:
            yield from fits.descend(inside(starts.near(model.guess)), to_the_end=True)
        gained_in = 0
        for number in itertools.count():
            gains, chosen = fits.gains, starts.round(number, is_constrained=task.constrained)
            for x in chosen:
                yield from fits.descend(inside(x), to_the_end=True)
            if not chosen:  # which lets the engine stop a long search
                yield Request(inside(starts.any_point)[None])
            gained_in = number if fits.gains > gains else gained_in
            if number - gained_in >= most_idle:
                break
        for _ in range(_LAST_TURNS):
            if fits.best and not fits.best.reason:
                yield from fits.go_on(fits.best)

    fits = FitArchive(task, preference)
    yield from reporting(search(), fits.findings)
    if not has_rounds:
        return fits.findings("every parameter enters linearly")
    return fits.findings(f"no better fit in the last {most_idle} rounds of starts")

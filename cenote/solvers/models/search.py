"""A search by models: trust-region descents, among the proposals of a global surrogate.

A descent that fails or idles gives evaluations to the surrogate, and moves to a proposal that is
better. The composition is our own.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cenote.solvers.compose import together
from cenote.solvers.minima import feasibility_margin
from cenote.solvers.models import design
from cenote.solvers.models.estimate import recommend
from cenote.solvers.models.expected_improvement import Surrogate
from cenote.solvers.models.probe import Probe
from cenote.solvers.models.samples import Samples
from cenote.solvers.models.trust_region import TrustRegion
from cenote.solvers.protocol import Array, Minimum, Search, T, Task

# Tuned on BBOB instances 3 to 14, exact, rough and noisy.
_RADIUS, _NOISY_RADIUS = 0.2, 0.35  # of the box, at first
_NEW_RADIUS = 0.12  # around a global proposal that is best
_LEAST_RADIUS = 0.01  # of a new descent, however close its samples lie
_HOPE, _WHEN_IDLE = 0.6, 0.7  # global proposals owed for each step that fails; that idles
_FADING = 0.7  # of the former, after each proposal that is no better than the descent
_GAIN = 1e-4  # of the values' spread: a descent is idle if it gains less, and less than roughness
_PATIENCE, _PATIENCE_PER_VARIABLE = 8, 3  # idle evaluations that end a descent
_REPEAT_EVERY = 12  # evaluations, with noise: a descent's centre is evaluated again
_RIVALS = 2  # with noise: the best draws that are repeated at the end of a turn
_LOCAL_WIDTH = 3  # points of a batch that a descent can use, beyond one for each variable
# Tuned on bowls that differ by choice: samples of each; beyond one each; proposals a variable.
_PER_LEVEL, _MOST_REPEATED, _CHOOSING = 3, 12, 3
COARSE = 1e-4  # of the box: the radius at which a descent ends, unless it is to polish
FINE, _MOST_POLISHING = 1e-8, 5  # chosen: the radius then; the allowances that it may take
SAME_PLACE = 0.05  # chosen: of the box; rough values cannot tell closer minima apart
_TIE = 1e-9  # chosen: of the values' spread, for a descent that has converged
# Chosen: so many evaluations get a fit each. After them, each fit serves ever more.
_ALLOWANCE, _ALLOWANCE_PER_VARIABLE, _THRIFT = 300, 60, 4


class Candidate(NamedTuple):
    """The best of some global proposals, as the start of a descent."""

    place: list[float] | None  # None if none of them has a value
    cutoff: float  # the best value before them


def allowance_for(task: Task) -> int:
    return max(_ALLOWANCE, _ALLOWANCE_PER_VARIABLE * task.dimension)


class ModelSearch:
    def __init__(
        self,
        task: Task,
        random: np.random.Generator,
        radius: float | None = None,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        """`state` is that of the search in the episode before."""
        self._radius = radius or (_NOISY_RADIUS if task.noisy else _RADIUS)
        self.task, self._random = task, random
        self.samples = Samples(task, noisy=bool(state and state["probe"]["noisy"]))
        self._surrogate = Surrogate(self.samples, random)
        self.allowance = allowance_for(task)
        self.probe = Probe(self.samples)
        self.is_spent = False  # the latest polishing was cut short while it still gained
        self.was_known = False  # the first design was not needed
        self._hope, self._repeated_at = _HOPE, 0
        if state:
            self.probe.restore(state["probe"])
            self._surrogate.process.restore(state["process"])
            self.samples.count, self.samples.level = state["count"], state["level"]
            self._hope, self._repeated_at = state["hope"], state["repeated_at"]
            self.was_known = state["was_known"]

    def state(self) -> dict[str, Any]:
        """What the evaluations alone do not tell, as plain data."""
        return {
            "probe": self.probe.state(),
            "process": self._surrogate.process.state(),
            "count": self.samples.count,
            "level": self.samples.level,
            "hope": self._hope,
            "repeated_at": self._repeated_at,
            "was_known": self.was_known,
        }

    @property
    def best(self) -> int:
        return recommend(self.samples).row if self.noisy else int(self.samples.ranking[0])

    @property
    def noisy(self) -> bool:
        return self.probe.noisy

    def batched(self, search: Search[T]) -> Search[T]:
        return design.in_whole_batches(search, self.samples, self._random)

    def begin(self, *, with_neighbours: bool = True) -> Search[bool]:
        """Evaluate the start, and in a batch its neighbours. False if no point has a value."""
        radius = self._radius * (with_neighbours and self.task.batch > 1)
        return design.first_points(self.samples, self._random, radius)

    def first_region(self) -> Search[TrustRegion]:
        if proposals := (yield from self.first_design()):
            yield from self.explore(proposals)
        return self.region_after_design()

    def first_design(self) -> Search[int]:
        """Take wide steps around the start, unless enough is known.

        A descent cannot change a name. So with choices the design fills the space, and this
        returns how many global proposals are to find the likely names.
        """
        samples, size = self.samples, self.task.dimension
        is_enough = np.count_nonzero(samples.valid) > 2 * size
        self.was_known = bool(self.task.known is not None and is_enough)
        if not samples.unordered.any():
            yield from design.along_axes(samples, self._radius)
            return 0
        levels = int(self.task.width[samples.unordered].max())
        count = max(2 * size + 2, min(_PER_LEVEL * levels, levels + _MOST_REPEATED))
        yield from design.space_filling(samples, self._random, max(count - len(samples.points), 0))
        return max(count + _CHOOSING * size - len(samples.points), 0)

    def region_after_design(self) -> TrustRegion:
        """At the best sample; or at the start, if the design was known before."""
        samples, start = self.samples, self.task.start
        if samples.unordered.any():
            return self.region_at(self.best, _NEW_RADIUS)
        if self.was_known and start is not None and not self.noisy:
            for row in np.flatnonzero((samples.points == start).all(axis=1) & samples.valid):
                return self.region_at(int(row))
        return self.region_at(self.best, None if self.was_known else self._radius)

    def region_at(self, row: int, radius: float | None = None) -> TrustRegion:
        """A new descent. By default its radius reaches enough samples to fix a slope."""
        if radius is None:
            distances = np.linalg.norm(self.samples.places - self.samples.places[row], axis=1)
            reach = np.sort(distances[distances > 0])[: self.task.dimension + 1]
            radius = min(self._radius, float(reach.max(initial=_LEAST_RADIUS)))
        return TrustRegion(self.samples, self._random, row, radius, noisy=self.noisy)

    def descend(
        self,
        region: TrustRegion,
        xtol: float = COARSE,
        *,
        explores: bool = False,
        cutoff: float = math.inf,
        pause: Callable[[], bool] = lambda: False,
    ) -> Search[None]:
        """Go on until a descent converges or idles. One that cannot reach `cutoff` idles soon."""
        samples, size = self.samples, self.task.dimension
        patience = _PATIENCE + _PATIENCE_PER_VARIABLE * size
        level, idle, owed = region.outputs, 0, 0.0
        slight = _GAIN * samples.spread
        if self.probe.errors is not None:
            slight = min(slight, self.probe.roughness)
        while region.radius > xtol:
            width = self._width()
            local = min(width, size + _LOCAL_WIDTH) if explores else width
            repeats = self.noisy and samples.count - self._repeated_at >= _REPEAT_EVERY
            searches = [self._repeat(region)] * repeats
            searches += [region.step(local - repeats)] * (local > repeats)
            searches += [self._explore_beside(region, width - local)] * (width > local)
            yield from together(searches)
            gain = region.merit(level) - region.merit(region.outputs)
            least = max(slight, self.noisy * region.noise)
            if gain > max(least, (region.outputs[0] - cutoff) / patience):
                level, idle = region.outputs, 0
            idle += 1 + local // 2
            if idle > patience * (1 + 2 * region.smooth) or pause():
                return
            owed += self._hope * region.failed + _WHEN_IDLE * (2 * idle > patience)
            if explores and owed >= 1 and width == local:
                owed -= 1
                yield from self._explore_beside(region, width)

    def explore(self, count: int) -> Search[Candidate]:
        """Evaluate about so many global proposals."""
        samples, found = self.samples, []
        best = samples.ranking[0]
        cutoff = math.inf if samples.excesses[best] else float(samples.values[best])
        while count > 0:
            count -= (width := self._width())
            for row in (yield from self._proposed(width, np.empty((0, self.task.dimension)))):
                found.append((samples.excesses[row], samples.values[row], samples.places[row]))
        place = min(found, key=lambda each: each[:2])[2].tolist() if found else None
        return Candidate(place, cutoff)

    def descend_from(self, start: Candidate) -> Search[TrustRegion | None]:
        """Descend from a global proposal. With noise, go back to the best place to learn more."""
        samples, region = self.samples, None
        if start.place is not None:  # the record may have it rounded
            distances = np.abs(samples.places - start.place).max(axis=1)
            region = self.region_at(int(np.where(samples.valid, distances, math.inf).argmin()))
            yield from self.descend(region, cutoff=start.cutoff)
        return (yield from self.refine_estimate(explores=True)) if self.noisy else region

    def refine_estimate(self, *, explores: bool) -> Search[TrustRegion]:
        region = self.region_at(self.best, _NEW_RADIUS)
        yield from self.descend(region, explores=explores)
        rivals = self.samples.points[self.samples.ranking[:_RIVALS]]
        yield from self.samples.evaluate(np.vstack([region.x, rivals]))
        return region

    def polish(self, region: TrustRegion, xtol: float = FINE) -> Search[None]:
        """Take a descent as far as the values allow."""
        yield from self.probe.measure()
        yield from self.probe.look_for_noise()
        if not self.noisy:
            region.smooth = self.probe.allows_differences
            most = self.samples.count + _MOST_POLISHING * self.allowance
            yield from self.descend(region, xtol, pause=lambda: self.samples.count > most)
            self.is_spent = self.samples.count > most

    def minimum(self, region: TrustRegion) -> Minimum | None:
        """Where a descent stands, if that is feasible."""
        probe = self.probe
        if self.samples.missed(region.outputs):
            return None
        tolerance = max(
            _TIE * self.samples.spread, 2 * (region.noise if self.noisy else probe.roughness)
        )
        tolerance += feasibility_margin(region.multipliers)
        radius = (
            min(max(region.radius, COARSE), SAME_PLACE) if probe.allows_differences else SAME_PLACE
        )
        return Minimum(region.x, float(region.outputs[0]), tolerance, radius)

    def _width(self) -> int:
        """How many places the next fit is to serve. With noise, each is repeated in their stead."""
        growth = max(1, 1 + _THRIFT * (self.samples.count - self.allowance) // self.allowance)
        self.samples.replicates = growth if self.noisy else 1
        return self.task.batch * (1 if self.noisy else growth)

    def _proposed(self, count: int, pending: Array) -> Search[list[int]]:
        """The row of the best of some global proposals, if any of them has a value."""
        samples = self.samples
        if not len(places := self._surrogate.propose(count, pending)):
            return []
        rows = yield from samples.evaluate(samples.points_at(places))
        best = rows[np.lexsort((samples.values[rows], samples.excesses[rows]))[0]]
        return [int(best)] if samples.valid[best] else []

    def _explore_beside(self, region: TrustRegion, count: int) -> Search[None]:
        """The descent moves to a global proposal that is better than its centre."""
        samples, self._hope = self.samples, self._hope * _FADING
        for row in (yield from self._proposed(count, region.place[None][: int(count > 1)])):
            margin = 2 * self.noisy * region.noise
            if region.merit(samples.outputs[row]) < region.merit(region.outputs) - margin:
                distance = float(np.linalg.norm(samples.places[row] - region.place))
                region.radius = max(region.radius, min(distance, _NEW_RADIUS))
                region.move_to(row)
                self._hope = _HOPE

    def _repeat(self, region: TrustRegion) -> Search[None]:
        yield from self.samples.evaluate(region.x[None])
        self._repeated_at = self.samples.count + (self.samples.replicates - 1) * _REPEAT_EVERY

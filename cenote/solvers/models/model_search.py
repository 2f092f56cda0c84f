"""What the searches by models share: the samples, both kinds of model, and a descent."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cenote.solvers.common.compose import together
from cenote.solvers.common.minima import feasibility_margin
from cenote.solvers.models import initial_design
from cenote.solvers.models.bayesian_optimization import BayesianOptimizer
from cenote.solvers.models.noisy_estimate import recommend
from cenote.solvers.models.roughness_probe import Probe
from cenote.solvers.models.samples import Samples
from cenote.solvers.models.trust_region import TrustRegion
from cenote.solvers.protocol import Array, Minimum, Search, T, Task, is_listed

# Tuned on BBOB instances 3 to 14, exact, rough and noisy.
RADIUS = 0.2  # of the box, at first
NOISY_RADIUS = 0.35  # wider, so that slopes stand clear of the noise
NEW_RADIUS = 0.12  # around a global proposal that is best
_LEAST_RADIUS = 0.01  # of a new descent, however close its samples lie
_GAIN = 1e-4  # of the values' spread: a descent is idle if it gains less, and less than roughness
_PATIENCE = 8  # idle evaluations that end a descent
_PATIENCE_PER_VARIABLE = 3  # and so many more, for the geometry steps
_REPEAT_EVERY = 12  # evaluations, with noise: the best point is evaluated again
_RIVALS = 2  # with noise: the best draws that are repeated at the end of a descent
_LOCAL_WIDTH = 3  # points of a batch that a descent can use, beyond one for each variable

COARSE = 1e-4  # chosen: of the box; the radius at which a descent ends, unless it is to polish
FINE = 1e-8  # chosen: the radius then
_MOST_POLISHING = 5  # chosen: model budgets that polishing may take
SAME_PLACE = 0.05  # chosen: of the box; rough values cannot tell closer minima apart
_TIE = 1e-9  # chosen: of the values' spread, for a descent that has converged
_MODEL_BUDGET = 300  # chosen: so many evaluations get a fit each
_MODEL_BUDGET_PER_VARIABLE = 60  # chosen: or so many for each variable, if that is more
_GROWTH = 4  # chosen: more points that one fit serves, with each further model budget


def model_budget(task: Task) -> int:
    return max(_MODEL_BUDGET, _MODEL_BUDGET_PER_VARIABLE * task.dimension)


class ModelSearch:
    def __init__(
        self, task: Task, random: np.random.Generator, state: Mapping[str, Any] | None = None
    ) -> None:
        """`state` is that of the search in the episode before."""
        self.task, self.random = task, random
        self.samples = Samples(task, noisy=bool(state and state["probe"]["noisy"]))
        self.global_model = BayesianOptimizer(self.samples, random, (state or {}).get("global"))
        self.local_model = BayesianOptimizer(self.samples, random, (state or {}).get("local"))
        self.budget, self.probe = model_budget(task), Probe(self.samples)
        self.is_spent = False  # the latest polishing was cut short while it still gained
        self._repeated_at = 0
        if state:
            self.probe.restore(state["probe"])
            self.samples.count, self.samples.level, self._repeated_at = state["counts"]

    def state(self) -> dict[str, Any]:
        """What the evaluations alone do not tell, as plain data."""
        return {
            "probe": self.probe.state(),
            "global": self.global_model.state(),
            "local": self.local_model.state(),
            "counts": [self.samples.count, self.samples.level, self._repeated_at],
        }

    @property
    def best(self) -> int:
        return recommend(self.samples).row if self.noisy else int(self.samples.ranking[0])

    @property
    def noisy(self) -> bool:
        return self.probe.noisy

    @property
    def patience(self) -> int:
        """Of a descent, in idle evaluations."""
        return _PATIENCE + _PATIENCE_PER_VARIABLE * self.task.dimension

    def batched(self, search: Search[T]) -> Search[T]:
        return initial_design.in_whole_batches(search, self.samples, self.random)

    def region_at(self, row: int, radius: float | None = None) -> TrustRegion:
        """A new descent. By default its radius reaches enough samples to fix a slope."""
        if radius is None:
            distances = np.linalg.norm(self.samples.places - self.samples.places[row], axis=1)
            reach = np.sort(distances[distances > 0])[: self.task.dimension + 1]
            widest = NOISY_RADIUS if self.noisy else RADIUS
            radius = min(widest, float(reach.max(initial=_LEAST_RADIUS))) if len(reach) else widest
        return TrustRegion(self.samples, self.random, row, radius, noisy=self.noisy)

    def descend(
        self,
        region: TrustRegion,
        xtol: float = COARSE,
        *,
        explores: bool = False,
        idle: int = 0,
        pause: Callable[[int], bool] = lambda _: False,
    ) -> Search[int | None]:
        """Go on until a descent converges or has been `idle` too long, and return None.

        Or return for how many evaluations it has been idle, when `pause` says so of that count.
        If it `explores`, the global model fills what it cannot use of a batch.
        """
        samples, size, level = self.samples, self.task.dimension, region.outputs
        slight = _GAIN * samples.spread
        if self.probe.errors is not None:
            slight = min(slight, self.probe.roughness)
        while region.radius > xtol:
            width = self.width()
            local = min(width, size + _LOCAL_WIDTH) if explores else width
            repeats = self.is_repeat_due
            searches = [self.repeat(region.x)] * repeats
            searches += [region.step(local - repeats)] * (local > repeats)
            searches += [self._explore_beside(region, width - local)] * (width > local)
            yield from together(searches)
            idle += 1 + local // 2
            if region.merit(level) - region.merit(region.outputs) > max(
                slight, self.noisy * region.noise
            ):
                level, idle = region.outputs, 0
            if idle > self.patience * (1 + 2 * region.smooth):
                break
            if pause(idle):
                return idle
        return None

    def explore(
        self, count: int, pending: Array | None = None, side: float | None = None
    ) -> Search[Array]:
        """Evaluate at most so many proposals of the global model, and return their rows."""
        model = self.global_model if side is None else self.local_model
        # Equal values tell a model nothing, and it would only try the corners.
        has_limits = self.task.constrained and (self.task.kept is None or not self.task.kept.all())
        places = None
        if self.samples.spread or has_limits or self.samples.integers.all():
            places = model.propose(count, pending, noisy=self.noisy, side=side)
        if places is None or (is_listed(self.task) and not len(places)):
            places = initial_design.remote_places(self.samples, self.random, count, pending)
        return (yield from self.samples.evaluate(self.samples.points_at(places)))

    def refine_estimate(self, *, explores: bool) -> Search[TrustRegion]:
        """With noise: descend from the recommended point, and repeat the best draws."""
        region = self.region_at(self.best, NEW_RADIUS)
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
            most = self.samples.count + _MOST_POLISHING * self.budget
            yield from self.descend(region, xtol, pause=lambda _: self.samples.count > most)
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

    def width(self) -> int:
        """How many places the next fit is to serve. With noise, each is repeated in their stead."""
        growth = max(1, 1 + _GROWTH * (self.samples.count - self.budget) // self.budget)
        self.samples.replicates = growth if self.noisy else 1
        return self.task.batch * (1 if self.noisy else growth)

    @property
    def is_repeat_due(self) -> bool:
        return self.noisy and self.samples.count - self._repeated_at >= _REPEAT_EVERY

    def repeat(self, x: Array) -> Search[None]:
        yield from self.samples.evaluate(x[None])
        self._repeated_at = self.samples.count + (self.samples.replicates - 1) * _REPEAT_EVERY

    def _explore_beside(self, region: TrustRegion, count: int) -> Search[None]:
        """The descent moves to a global proposal that is better than its centre."""
        samples = self.samples
        rows = yield from self.explore(count, region.centre[None])
        merits = np.where(samples.valid[rows], region.merit(samples.outputs[rows]), math.inf)
        margin = 2 * self.noisy * region.noise
        if merits.min(initial=math.inf) < region.merit(region.outputs) - margin:
            row = rows[merits.argmin()]
            distance = float(np.linalg.norm(samples.places[row] - region.centre))
            region.radius = max(region.radius, min(distance, NEW_RADIUS))
            region.move_to(row)

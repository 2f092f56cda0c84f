"""How `auto` opens on a black box: by models, until it is known that cheaper tactics will do.

Smooth values go on to quasi-Newton descents. Rough ones stay with the models for their
allowance of evaluations, as do any with unordered choices, and noisy ones for good.
"""

from collections.abc import Callable
from typing import Any

from cenote.solvers.cache import Cache
from cenote.solvers.compose import relay
from cenote.solvers.escape.local_search import LocalResult, LocalSearch
from cenote.solvers.models.search import SAME_PLACE, ModelSearch
from cenote.solvers.models.trust_region import TrustRegion
from cenote.solvers.protocol import Answer, Array, Search
from cenote.solvers.roughness import difference_step

_MOST_VARIABLES = 40  # chosen: with more, a fit takes tens of milliseconds
_MOST_POLISHED = 4  # chosen: variables; with more, differences close in sooner than models
# Tuned on BBOB instances 3 to 14.
_LEAST, _LEAST_PER_VARIABLE, _LEAST_ROUNDS = 8, 5, 5  # of the first descent, before a probe
_NARROW, _MOST_OVER_LEAST = 0.05, 3  # it goes on while its radius is wider, for so many times that
_IDLE_SHARE = 0.25  # of the allowance; with no gain in so much of it, the models retire
_LOUD = 0.003  # of the spread: a smaller error is tested for noise only when the descent ends
_PROPOSALS = 2  # global ones in a turn, beyond one for each variable


class Opening:
    def __init__(self, models: ModelSearch, local: LocalSearch, patience: int | None) -> None:
        self._patience = patience  # the user's
        self._models, self._local, self._archive = models, local, local.archive
        self._samples, self._task = models.samples, models.task

    def run(self) -> Search[Search[Any] | None]:
        """Returns the descent by finite differences that is to follow; None if nothing works."""
        models, local, probe = self._models, self._local, self._models.probe
        is_large = self._task.dimension > _MOST_VARIABLES and not models.noisy
        if not (yield from models.begin(with_neighbours=not is_large)):
            return None
        # Under smooth constraints, SQP is there before the models have their first samples.
        has_choices = bool(self._samples.unordered.any())
        if (self._task.constrained and not has_choices) or is_large:
            yield from probe.measure()
            if probe.allows_differences or is_large:
                yield from probe.look_for_noise()
                yield from self._size_differences()
                return self._from_best(local.from_start)
        region = yield from self._first_descent()
        # With no bounds the start is all that is known, so its minimum is wanted first, and whole.
        is_first = self._task.is_window and self._task.known is None
        if is_first and probe.allows_differences and self._task.dimension <= _MOST_POLISHED:
            yield from models.polish(region)
        if has_choices or not probe.allows_differences:
            region = yield from self._stay_with_models(region)
        yield from self._size_differences()
        return self._from_best(lambda x: local.minimize(x, 0.0, region.radius, region.hessian))

    def _first_descent(self) -> Search[TrustRegion]:
        """Up to the probe, and then for as long as wide steps gain more than differences would."""
        task, samples, models = self._task, self._samples, self._models
        region = yield from models.first_region()
        least = max(_LEAST + _LEAST_PER_VARIABLE * task.dimension, _LEAST_ROUNDS * task.batch)
        due, latest = samples.count + least, samples.count + _MOST_OVER_LEAST * least
        yield from models.descend(region, explores=True, pause=lambda: samples.count >= due)
        was_paused = samples.count >= due
        yield from models.probe.measure()
        if models.probe.roughness > _LOUD * samples.spread:
            yield from models.probe.look_for_noise()

        def has_settled() -> bool:
            return region.radius <= _NARROW or task.batch > 1 or samples.count >= latest

        if models.probe.allows_differences and was_paused and not has_settled():
            yield from models.descend(region, explores=True, pause=has_settled)
        return region

    def _stay_with_models(self, best: TrustRegion) -> Search[TrustRegion]:
        models, archive, count = self._models, self._archive, -1
        if best.noisy == models.noisy:
            yield from models.descend(best, explores=True)
        yield from models.probe.look_for_noise()
        if models.noisy:  # ties prove nothing, and gains soon end
            archive.strict, archive.patience = True, self._patience or models.allowance
        region = None if models.noisy else best
        while True:
            if region and (minimum := models.minimum(region)) and archive.add(minimum) == 1:
                best = region
            has_room = count < (count := self._samples.count) < models.allowance
            is_paying = archive.evaluations - archive.improved_at < _IDLE_SHARE * models.allowance
            if not (models.noisy or (has_room and is_paying)):
                return best
            region = yield from models.turn(self._task.dimension + _PROPOSALS)

    def _size_differences(self) -> Search[None]:
        probe, samples = self._models.probe, self._samples
        if probe.errors is None or probe.smooth or samples.integers.all():
            return
        x, outputs = samples.points[best := samples.ranking[0]], samples.outputs[best]
        self._local.least_step = yield from difference_step(self._task, x, outputs, probe.errors)
        self._archive.least_tolerance = 2 * probe.roughness
        self._archive.least_radius = SAME_PLACE * (not probe.allows_differences)

    def _from_best(self, descend: Callable[[Array], Search[LocalResult]]) -> Search[LocalResult]:
        """Hand the best sample to the local search, which need not evaluate it again."""
        samples, cache = self._samples, Cache()
        best = samples.ranking[:1]
        answer = Answer(samples.values[best])
        if len(samples.equalities):
            answer.constraints, answer.equalities = samples.outputs[best, 1:], samples.equalities
        cache.add(samples.points[best], answer)
        return relay(descend(samples.points[best[0]]), cache.recall)

"""How `auto` opens on a black box: by models, until it is known that cheaper tactics will do.

Smooth values go on to quasi-Newton descents. Rough ones stay with the models for their
allowance of evaluations, as do any with unordered choices, and noisy ones for good.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cenote.solvers.cache import Cache
from cenote.solvers.compose import relay
from cenote.solvers.escape.local_search import LocalResult, LocalSearch
from cenote.solvers.models.episode import (
    DESIGN,
    GLOBAL_MODEL,
    TRUST_REGION,
    ModelEpisode,
    Successor,
)
from cenote.solvers.models.search import SAME_PLACE, Candidate
from cenote.solvers.models.trust_region import TrustRegion
from cenote.solvers.protocol import Answer, Array, Search
from cenote.solvers.roughness import difference_step

PORTFOLIO = "portfolio"  # the proposer that follows the opening

_MOST_VARIABLES = 40  # chosen: with more, a fit takes tens of milliseconds
_MOST_POLISHED = 4  # chosen: variables; with more, differences close in sooner than models
# Tuned on BBOB instances 3 to 14.
_LEAST, _LEAST_PER_VARIABLE, _LEAST_ROUNDS = 8, 5, 5  # of the first descent, before a probe
_NARROW, _MOST_OVER_LEAST = 0.05, 3  # it goes on while its radius is wider, for so many times that
_IDLE_SHARE = 0.25  # of the allowance; with no gain in so much of it, the models retire
_LOUD = 0.003  # of the spread: a smaller error is tested for noise only when the descent ends
_PROPOSALS = 2  # global ones in a turn, beyond one for each variable


class Opening:
    """Each of its proposers is an episode, and returns the next."""

    def __init__(self, episode: ModelEpisode, patience: int | None) -> None:
        self._patience = patience  # the user's
        self._models, self._archive = episode.models, episode.archive
        self._samples, self._task = episode.models.samples, episode.models.task
        self._arguments = dict(episode.arguments)

    def run(self, proposer: str) -> Search[Successor]:
        proposers = {DESIGN: self._design, GLOBAL_MODEL: self._explore, TRUST_REGION: self._descend}
        return (yield from self._models.batched(proposers[proposer]())), self._arguments

    def first_of_portfolio(self, local: LocalSearch) -> Search[Any] | None:
        """The descent by finite differences that follows the opening; None if nothing works."""
        arguments = self._arguments
        if not self._samples.valid.any():
            return None
        local.least_step = arguments.get("least_step", 0.0)
        if "radius" not in arguments:
            return self._from_best(local.from_start)
        radius, hessian = arguments["radius"], np.array(arguments["hessian"], ndmin=2)
        return self._from_best(lambda x: local.minimize(x, 0.0, radius, hessian))

    def _design(self) -> Search[str]:
        models, probe, task = self._models, self._models.probe, self._task
        is_large = task.dimension > _MOST_VARIABLES and not models.noisy
        if not (yield from models.begin(with_neighbours=not is_large)):
            return PORTFOLIO
        # Under smooth constraints, SQP is there before the models have their first samples.
        if (task.constrained and not self._samples.unordered.any()) or is_large:
            yield from probe.measure()
            if probe.allows_differences or is_large:
                yield from probe.look_for_noise()
                return (yield from self._leave())
        # With no bounds the start is all that is known, so its minimum is wanted first, and whole.
        self._arguments["is_first"] = task.is_window and task.known is None
        self._arguments["proposals"] = proposals = yield from models.first_design()
        return GLOBAL_MODEL if proposals else TRUST_REGION

    def _explore(self) -> Search[str]:
        self._arguments["start"] = yield from self._models.explore(self._arguments["proposals"])
        return TRUST_REGION

    def _descend(self) -> Search[str]:
        models, probe, arguments = self._models, self._models.probe, self._arguments
        if "count" in arguments:  # so the first descent is over
            region = yield from models.descend_from(Candidate(*arguments["start"]))
            return (yield from self._after_turn(region))
        region = yield from self._first_descent()
        is_small = self._task.dimension <= _MOST_POLISHED
        if arguments["is_first"] and probe.allows_differences and is_small:
            yield from models.polish(region)
        if probe.allows_differences and not self._samples.unordered.any():
            self._keep(region)
            return (yield from self._leave())
        if region.noisy == models.noisy:
            yield from models.descend(region, explores=True)
        yield from probe.look_for_noise()
        self._keep(region)
        if models.noisy:  # ties prove nothing, and gains soon end
            self._archive.strict = True
            self._archive.patience = self._patience or models.allowance
        arguments |= {"count": -1, "proposals": self._task.dimension + _PROPOSALS}
        return (yield from self._after_turn(None if models.noisy else region))

    def _first_descent(self) -> Search[TrustRegion]:
        """Up to the probe, and then for as long as wide steps gain more than differences would."""
        task, samples, models = self._task, self._samples, self._models
        region = models.region_after_design()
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

    def _after_turn(self, region: TrustRegion | None) -> Search[str]:
        """Rough values stay with the models for as long as those gain."""
        models, archive, count = self._models, self._archive, self._samples.count
        if region and (minimum := models.minimum(region)) and archive.add(minimum) == 1:
            self._keep(region)
        has_room = self._arguments["count"] < count < models.allowance
        is_paying = archive.evaluations - archive.improved_at < _IDLE_SHARE * models.allowance
        self._arguments["count"] = count
        if models.noisy or (has_room and is_paying):
            return GLOBAL_MODEL
        return (yield from self._leave())

    def _keep(self, region: TrustRegion) -> None:
        """The portfolio's first descent takes up this one's radius and curvature."""
        if not self._models.noisy:
            self._arguments |= {"radius": region.radius, "hessian": region.hessian.tolist()}

    def _leave(self) -> Search[str]:
        """Size the finite differences to the roughness that was measured."""
        probe, samples = self._models.probe, self._samples
        if not (probe.errors is None or probe.smooth or samples.integers.all()):
            x, outputs = samples.points[best := samples.ranking[0]], samples.outputs[best]
            step = yield from difference_step(self._task, x, outputs, probe.errors)
            self._arguments["least_step"] = step
            self._archive.least_tolerance = 2 * probe.roughness
            self._archive.least_radius = SAME_PLACE * (not probe.allows_differences)
        return PORTFOLIO

    def _from_best(self, descend: Callable[[Array], Search[LocalResult]]) -> Search[LocalResult]:
        """Hand the best sample to the local search, which need not evaluate it again."""
        samples, cache = self._samples, Cache()
        best = samples.ranking[:1]
        answer = Answer(samples.values[best])
        if len(samples.equalities):
            answer.constraints, answer.equalities = samples.outputs[best, 1:], samples.equalities
        cache.add(samples.points[best], answer)
        return relay(descend(samples.points[best[0]]), cache.recall)

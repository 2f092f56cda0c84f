"""Bayesian optimization of several objectives, each with a Gaussian process of its own."""

import math
from collections.abc import Sequence

import numpy as np

from cenote.solvers.common.dominance import is_nondominated, pareto_ranking, ranges_of
from cenote.solvers.fronts.hypervolume_improvement import Boxes, HypervolumeImprovement
from cenote.solvers.models.acquisition import Acquisition
from cenote.solvers.models.acquisition_search import Effort
from cenote.solvers.models.bayesian_optimization import BayesianOptimizer
from cenote.solvers.models.warping import Warp
from cenote.solvers.protocol import Array

# Tuned on 20 real problems: the reference point lies so many ranges beyond the front. Each fit
# draws a number between these. A near one fills the front in, and a far one extends its ends.
_MARGINS = (0.25, 4.0)
_OPTIMISM = 1.0  # chosen: standard deviations, by which a screened point may beat its prediction
_LEAST_NEAR = 3  # chosen: as for one objective; the best points, near which candidates are drawn
_MOST_NEAR = 32  # chosen: of a large front


class FrontOptimizer(BayesianOptimizer):
    # Chosen: less than for one objective, where one point must be exact. It saves a third.
    _effort = Effort(candidates=64, iterations=10)

    def screen(self, candidates: Array, count: int) -> Array:
        """One place from a search, and the most promising candidates (Emmerich and others 2006).

        Each of those in turn adds the most hypervolume at its optimistic prediction, times the
        chance that it is feasible. Those that add none follow in the order of their predictions.
        """
        acquisition, best_places = self._fit(self._modelled_rows(noisy=False), noisy=False)
        assert isinstance(acquisition, HypervolumeImprovement)
        search = self._search_in(self._box(best_places[0], None, None), noisy=False)
        starts = search.candidates(acquisition, best_places, 0)
        found = search.best(acquisition, starts, self._samples.places)
        chosen = [] if found is None else [0]
        candidates = candidates if found is None else np.vstack([found, candidates])
        means, variances = acquisition.posterior.predict(self._samples.features(candidates)[0])
        scores = acquisition.scores_at(means - _OPTIMISM * np.sqrt(variances))
        chances = np.exp(acquisition.log_chances(means, variances)[0])
        boxes, rows = acquisition.boxes, np.arange(len(scores))
        boxes = boxes.without(scores[0]) if boxes and chosen else boxes
        while boxes and len(rows) and len(chosen) < count:
            gains = boxes.volumes_beyond(scores[rows]) * chances[rows]
            if gains.max() > 0:
                chosen.append(int(rows[gains.argmax()]))
                boxes = boxes.without(scores[chosen[-1]])
            rows = rows[gains > 0]
        order = pareto_ranking(scores, np.where(chances > 0.5, 0.0, 1 - chances))
        return np.asarray(candidates[list(dict.fromkeys([*chosen, *order.tolist()]))[:count]])

    def _margin(self) -> float:
        """None, since a plateau in one objective may still gain in another."""
        return 0.0

    def _with_gain(
        self, chances: Acquisition, warps: Sequence[Warp], outputs: Array, misses: Array
    ) -> tuple[Acquisition, Array]:
        centres, units = np.array([(each.centre, each.unit) for each in warps]).T
        scores, boxes = np.exp(centres + units * outputs[: len(warps)].T), None
        front = (feasible := scores[misses == 0])[is_nondominated(feasible)]
        if len(front):
            margin = math.exp(self._random.uniform(*np.log(_MARGINS)))
            reference = front.max(axis=0) + margin * ranges_of(front, scores[misses < math.inf])
            boxes = Boxes.not_dominated_by(front, reference)
        acquisition = HypervolumeImprovement(
            **vars(chances), boxes=boxes, centres=centres, units=units
        )
        return acquisition, pareto_ranking(scores, misses)[
            : min(max(len(front), _LEAST_NEAR), _MOST_NEAR)
        ]

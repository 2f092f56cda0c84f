"""Root exclusion: bisect a line, and discard each subinterval on which |f| is bounded above zero.

With a Lipschitz constant L, [a, b] holds no zero if |f(a)| + |f(b)| > L (b - a) (Vega Saenz 1980).
"""

import math
from itertools import pairwise

import numpy as np

from cenote.solvers.compose import values_on_line
from cenote.solvers.lipschitz.subintervals import (
    Ends,
    cone_bound,
    excess_slope,
    interval_bounds,
    local_constants,
    refutation,
)
from cenote.solvers.protocol import Search, Task

# Chosen, not tuned.
COARSE = 1 / 256  # of the line: the first samples of a black box, and the mesh on plateaus
_CROWD, _CROWD_WIDTH = 2048, 1e-4  # so many neighbours, each this part of the line, are a flat zero
_FEW, _NEAREST_ORIGIN = 24, 1e-12  # so few are cut on, until they are small beside their place
_ROUNDING, _TYPICAL = 1e-13, 0.25  # a black box's error, as a part of this quantile of its size


class RootExclusion:
    """The samples so far, and the subintervals between them that may hold a zero."""

    def __init__(self, task: Task, constant: float | None, xtol: float) -> None:
        self._task, self._constant = task, constant
        self.estimated = constant is None and task.enclose is None
        self.width = float(task.width[0])
        self._xtol = xtol
        self.samples: dict[float, float] = {}
        self.parts: list[Ends] = []
        self.refuted: str | None = None

    def exclude(self) -> Search[None]:
        count = round(1 / COARSE) + 1 if self.estimated else 3
        places = sorted(set(np.linspace(self._task.lower[0], self._task.upper[0], count).tolist()))
        edges = list(pairwise(places))
        while places and not self.refuted:
            self.samples.update(zip(places, (yield from values_on_line(places)), strict=True))
            if self.estimated:  # a new sample can change every estimate
                edges = list(pairwise(sorted(self.samples)))
            self.parts = self._open([(a, b, self.samples[a], self.samples[b]) for a, b in edges])
            places, edges = [], []
            for cluster in self.clusters():
                for part in cluster:
                    left, right = part[:2]
                    middle = 0.0 if left < 0 < right else 0.5 * (left + right)
                    crowded = len(cluster) > _CROWD and right - left < _CROWD_WIDTH * self.width
                    if (
                        left < middle < right
                        and self._divisible(part, len(cluster))
                        and not crowded
                    ):
                        places.append(middle)
                        edges += [(left, middle), (middle, right)]
                    else:
                        edges.append((left, right))

    def clusters(self) -> list[list[Ends]]:
        clusters: list[list[Ends]] = []
        for part in self.parts:
            if clusters and clusters[-1][-1][1] == part[0]:
                clusters[-1].append(part)
            else:
                clusters.append([part])
        return clusters

    def rounding_level(self, cluster: list[Ends]) -> float:
        """A value that cannot be told from zero there."""
        if self._task.enclose:
            ends = np.array([[part[0]] for part in cluster] + [[cluster[-1][1]]])
            ranges = self._task.enclose(ends, ends)
            errors = ranges.high - ranges.low
            return (
                2 * float(np.median(errors[np.isfinite(errors)]))
                if np.isfinite(errors).any()
                else 0.0
            )
        # Of a black box only the size is known: on the whole line, and around this place.
        places, values = np.array(sorted(self.samples.items())).T
        middle = 0.5 * (cluster[0][0] + cluster[-1][1])
        around = middle + max(abs(middle), 1.0) * np.linspace(-1, 1, 33)
        spans = (np.linspace(places[0], places[-1], 33), around)
        sizes = [np.abs(np.interp(span, places, values)) for span in spans]
        typical = [
            np.quantile(each[each < math.inf], _TYPICAL)
            for each in sizes
            if (each < math.inf).any()
        ]
        return _ROUNDING * float(min(typical, default=0.0))

    def _divisible(self, part: Ends, neighbours: int) -> bool:
        left, right, left_value, right_value = part
        if left_value == right_value and left_value in (0.0, math.inf):
            return right - left > COARSE * self.width
        scale = self.width
        if neighbours <= _FEW:  # in a generous box, roots near the origin lie close together
            scale = min(scale, max(abs(left), abs(right), _NEAREST_ORIGIN * self.width))
        return right - left > self._xtol * scale

    def _open(self, spans: list[Ends]) -> list[Ends]:
        if self._constant is None and not self.estimated:
            above, below = (interval_bounds(self._task, spans, sign) for sign in (1.0, -1.0))
            lower_bounds = [
                max(a.lower_bound, b.lower_bound) for a, b in zip(above, below, strict=True)
            ]
        else:
            if self._constant is None:
                constants = local_constants(*np.array(sorted(self.samples.items())).T).tolist()
            else:
                constants = [self._constant] * len(spans)
                for span in spans:
                    if slope := excess_slope(span, self._constant):
                        self.refuted = refutation(slope, self._constant, span)
            lower_bounds = [
                cone_bound((a, b, abs(f), abs(g)), constant).lower_bound
                for (a, b, f, g), constant in zip(spans, constants, strict=True)
            ]
        # An estimated slope says nothing of what a function does just before it fails.
        return [
            span
            for span, lower_bound in zip(spans, lower_bounds, strict=True)
            if lower_bound <= 0 or (self.estimated and math.inf in span)
        ]

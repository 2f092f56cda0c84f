"""Root exclusion: bisect a line, and discard each subinterval on which |f| is bounded above zero.

With a Lipschitz constant L, [a, b] holds no zero if |f(a)| + |f(b)| > L (b - a) (Vega Saenz 1980).
A formula's subinterval is cut on until f is monotone on it, so that it holds one root at most.
"""

import math
from itertools import compress, pairwise

import numpy as np

from cenote.solvers.common.compose import values_on_line
from cenote.solvers.common.sizes import sizes_at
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
_FLAT_COUNT = 2048  # so many neighbouring subintervals are taken for a flat zero
_FLAT_WIDTH = 1e-4  # if each is at most this part of the line
_FEW = 24  # so few are cut on, until they are small beside their place
_NEAREST_ORIGIN = 1e-12  # the size that is taken for a place at zero
_LONG = 100.0  # on a longer line, a black box is also sampled by magnitude
_PER_DECADE = 16  # of those samples
FINEST = 8  # floats in a subinterval of a formula that is neither monotone nor zero on it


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
        ends = self._task.lower[0], self._task.upper[0]
        places = np.linspace(*ends, count).tolist()
        if self.estimated and self.width > _LONG:
            low, high = np.arcsinh(ends)
            by_size = np.sinh(np.arange(low, high, math.log(10) / _PER_DECADE))
            places += np.clip(by_size, *ends).tolist()
        places = sorted(set(places))
        edges = list(pairwise(places))
        while places and not self.refuted:
            self.samples.update(zip(places, (yield from values_on_line(places)), strict=True))
            if self.estimated:  # a new sample can change every estimate
                edges = list(pairwise(sorted(self.samples)))
            self.parts = self._open([(a, b, self.samples[a], self.samples[b]) for a, b in edges])
            places, edges, unclear = [], [], self._unclear()
            for cluster in self.clusters():
                for part in cluster:
                    left, right = part[:2]
                    middle = 0.0 if left < 0 < right else 0.5 * (left + right)
                    length = self.length_at(middle)
                    crowded = len(cluster) > _FLAT_COUNT and right - left < _FLAT_WIDTH * length
                    is_wanted = self._divisible(part, len(cluster), part in unclear)
                    if left < middle < right and is_wanted and not crowded:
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

    def length_at(self, x: float) -> float:
        """The line's length, or the size of a place on a generous one."""
        return self.width if self.width <= _LONG else min(self.width, _LONG * float(sizes_at(x)))

    def _unclear(self) -> set[Ends]:
        """A formula's subintervals that may hold several roots which rounding would not hide."""
        if not (self._task.enclose and self.parts):
            return set()
        table = np.array(self.parts)
        left, right = table[:, :1], table[:, 1:2]
        low, high, down, up = self._task.enclose(np.vstack([left, left]), np.vstack([right, left]))
        count = len(table)
        is_monotone = (down[:count, 0] > 0) | (up[:count, 0] < 0)
        is_hidden = np.abs(table[:, 2:]).max(axis=1) <= 2 * (high - low)[count:]
        is_smooth = np.isfinite(up - down)[:count, 0]
        return set(compress(self.parts, is_smooth & ~is_monotone & ~is_hidden))

    def _divisible(self, part: Ends, neighbours: int, is_unclear: bool) -> bool:
        left, right, left_value, right_value = part
        size = max(abs(left), abs(right))
        if left_value == right_value and left_value in (0.0, math.inf) and not is_unclear:
            return right - left > COARSE * self.width
        scale = self.length_at(size)
        if neighbours <= _FEW:  # roots near the origin may lie close together
            origin = _NEAREST_ORIGIN * min(self.width, 1.0)
            scale = min(scale, max(size, origin))
            if is_unclear and size > origin:
                return right - left > FINEST * math.ulp(size)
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
            if lower_bound <= 0 or (self.estimated and math.inf in span) or opposite(*span[2:])
        ]


def opposite(first: float, second: float) -> bool:
    return min(first, second) < 0 < max(first, second) < math.inf

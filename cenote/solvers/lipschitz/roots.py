"""Every zero on a line: discard the cells that cannot hold one, then refine what is left."""

import math
from itertools import pairwise

import numpy as np

from cenote.solvers.compose import reporting, together, values_on_line
from cenote.solvers.line.zeros import Sample, centred, crossing, nearest_approach
from cenote.solvers.lipschitz.cells import (
    Ends,
    cone_cell,
    enclosed_cells,
    excess_slope,
    local_constants,
    refutation,
)
from cenote.solvers.protocol import Findings, Search, Task

_PATIENCE = 200_000  # evaluations without a budget
_COARSE = 1 / 256  # of the line: the first samples of a black box, and the mesh on plateaus
_CROWD = 2048  # neighbouring cells; a longer run of them is a flat zero, and is left as it is


class _Sieve:
    """The samples so far, and the cells between them that may hold a zero."""

    def __init__(self, task: Task, constant: float | None, xtol: float) -> None:
        self._task, self._constant = task, constant
        self.estimated = constant is None and task.enclose is None
        self.width = float(task.width[0])
        self._finest = xtol * self.width
        self.samples: dict[float, float] = {}
        self.cells: list[Ends] = []
        self.refuted: str | None = None

    def sift(self) -> Search[None]:
        count = round(1 / _COARSE) + 1 if self.estimated else 3
        places = sorted(set(np.linspace(self._task.lower[0], self._task.upper[0], count).tolist()))
        edges = list(pairwise(places))
        while places and not self.refuted:
            self.samples.update(zip(places, (yield from values_on_line(places)), strict=True))
            if self.estimated:  # a new sample can change every estimate
                edges = list(pairwise(sorted(self.samples)))
            self.cells = self._open([(a, b, self.samples[a], self.samples[b]) for a, b in edges])
            places, edges = [], []
            for cluster in self.clusters():
                for cell in cluster:
                    left, right = cell[:2]
                    middle = 0.5 * (left + right)
                    crowded = len(cluster) > _CROWD and right - left < 1e-4 * self.width
                    if left < middle < right and self._divisible(cell) and not crowded:
                        places.append(middle)
                        edges += [(left, middle), (middle, right)]
                    else:
                        edges.append((left, right))

    def clusters(self) -> list[list[Ends]]:
        clusters: list[list[Ends]] = []
        for cell in self.cells:
            if clusters and clusters[-1][-1][1] == cell[0]:
                clusters[-1].append(cell)
            else:
                clusters.append([cell])
        return clusters

    def _divisible(self, cell: Ends) -> bool:
        left, right, left_value, right_value = cell
        featureless = left_value == right_value and left_value in (0.0, math.inf)
        return right - left > (_COARSE * self.width if featureless else self._finest)

    def _open(self, spans: list[Ends]) -> list[Ends]:
        if self._constant is None and not self.estimated:
            above, below = (enclosed_cells(self._task, spans, sign) for sign in (1.0, -1.0))
            floors = [max(a.floor, b.floor) for a, b in zip(above, below, strict=True)]
        else:
            if self._constant is None:
                constants = local_constants(*np.array(sorted(self.samples.items())).T).tolist()
            else:
                constants = [self._constant] * len(spans)
                for span in spans:
                    if slope := excess_slope(span, self._constant):
                        self.refuted = refutation(slope, self._constant, span)
            floors = [
                cone_cell((a, b, abs(f), abs(g)), constant).floor
                for (a, b, f, g), constant in zip(spans, constants, strict=True)
            ]
        return [span for span, floor in zip(spans, floors, strict=True) if floor <= 0]


def roots(
    task: Task, *, lipschitz: float | None = None, xtol: float = 1e-6, atol: float | None = None
) -> Search[Findings]:
    """Find every zero on a line, also where the function only touches zero."""
    sieve = _Sieve(task, lipschitz, xtol)
    found: list[float] = []

    def search() -> Search[None]:
        yield from sieve.sift()
        if sieve.refuted:
            return
        tolerance = _rounding_level(sieve.samples) if atol is None else atol
        yield from together(_refine(task, each, tolerance, found) for each in sieve.clusters())

    def findings(ended: bool = False) -> Findings:
        if sieve.refuted:
            return Findings(message=sieve.refuted, refuted=True, roots=[])
        zeros = _distinct(sorted(found), 0.01 * xtol * sieve.width)
        notes = [f"found {len(zeros)} root{'s' * (len(zeros) != 1)}"] if ended else []
        if any(cell[2] == cell[3] == 0 for cell in sieve.cells):
            notes.append("the function is zero on a whole stretch, of which the ends are given")
        intervals = [(cluster[0][0], cluster[-1][1]) for cluster in sieve.clusters()]
        if sieve.estimated:
            notes.append("the slopes were estimated from the samples, so nothing is proven")
        elif ended:
            notes.append("proven: there is none outside the intervals")
        proven = bool(sieve.samples) and not sieve.estimated
        return Findings(
            message="; ".join(notes), roots=zeros, intervals=intervals if proven else None
        )

    def enough() -> str | None:
        too_many = len(sieve.samples) > _PATIENCE
        return "too many places may hold a root; set a budget or a wider xtol" if too_many else None

    yield from reporting(search(), findings, enough)
    return findings(ended=True)


def _rounding_level(samples: dict[float, float]) -> float:
    """A value that cannot be told from zero, given the function's typical size on the line."""
    places, values = np.array(sorted(samples.items())).T
    sizes = np.abs(np.interp(np.linspace(places[0], places[-1], 33), places, values))
    sizes = sizes[np.isfinite(sizes)]
    return 1e-13 * float(np.quantile(sizes, 0.25)) if len(sizes) else 0.0


def _refine(task: Task, cluster: list[Ends], tolerance: float, found: list[float]) -> Search[None]:
    """Add to `found` the zeros in a run of neighbouring cells."""
    lower, upper = float(task.lower[0]), float(task.upper[0])
    samples = [(cluster[0][0], cluster[0][2])] + [(cell[1], cell[3]) for cell in cluster]

    def cross(first: Sample, second: Sample) -> Search[None]:
        x, value = yield from crossing(first, second, 1e-25 * (upper - lower))
        # At a pole or a jump the sign changes, but the values do not shrink.
        if abs(value) <= max(tolerance, 1e-3 * max(abs(first[1]), abs(second[1]))):
            found.append(x)

    def touch(around: list[Sample]) -> Search[None]:
        x, value = yield from nearest_approach(around, upper - lower)
        sizes = [abs(size) for _, size in around if size < math.inf]
        # A steep kink misses zero by its slope times the spacing of the numbers there.
        kink = 16 * math.ulp(x) * max(sizes) / (around[-1][0] - around[0][0])
        if abs(value) <= tolerance + kink:
            found.append((yield from centred((x, value), lower, upper))[0])
        elif max(around[0][1], around[-1][1]) < math.inf and (value > 0) != (around[0][1] > 0):
            yield from together([cross(around[0], (x, value)), cross((x, value), around[-1])])

    searches = []
    for quiet in _quiet_runs(samples, tolerance):
        middle = samples[quiet[len(quiet) // 2]]
        before, after = samples[max(quiet[0] - 1, 0)], samples[min(quiet[-1] + 1, len(samples) - 1)]
        zeros = [samples[index][0] for index in quiet if samples[index][1] == 0]
        if zeros and zeros[-1] - zeros[0] >= _COARSE * (upper - lower):
            found += [zeros[0], zeros[-1]]
        elif zeros:
            found.append(zeros[len(zeros) // 2])
        elif _opposite(before[1], after[1]):
            searches.append(cross(before, after))
        else:
            searches.append(touch(sorted({before, middle, after})))
    for index, (x, value) in enumerate(samples):
        around = samples[max(index - 1, 0) : index + 2]
        if not tolerance < abs(value) < math.inf:
            continue
        following = around[-1][1]
        if _opposite(value, following) and abs(following) > tolerance:
            searches.append(cross((x, value), around[-1]))
        one_sign = not any(_opposite(value, other) for _, other in around)
        if one_sign and min(around, key=lambda sample: abs(sample[1]))[0] == x:
            searches.append(touch(around))
    yield from together(searches)


def _opposite(first: float, second: float) -> bool:
    return min(first, second) < 0 < max(first, second) < math.inf


def _quiet_runs(samples: list[Sample], tolerance: float) -> list[list[int]]:
    """Runs of samples that cannot be told from zero; each is one root, however it wavers."""
    runs: list[list[int]] = []
    for index, (_, value) in enumerate(samples):
        if abs(value) <= tolerance:
            if runs and runs[-1][-1] == index - 1:
                runs[-1].append(index)
            else:
                runs.append([index])
    return runs


def _distinct(zeros: list[float], apart: float) -> list[float]:
    return zeros[:1] + [second for first, second in pairwise(zeros) if second - first > apart]

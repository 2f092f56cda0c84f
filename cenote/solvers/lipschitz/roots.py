"""Every zero on a line (Vega Saenz 1980): exclude where |f| is bounded above zero, then refine.

What is left of the line falls into clusters, in which each change of sign and each minimum of |f|
is followed to full precision.
"""

import math
from bisect import bisect_left, bisect_right
from itertools import pairwise

from cenote.solvers.compose import reporting, together
from cenote.solvers.line.zeros import Sample, centred, crossing, last_valid, nearest_approach
from cenote.solvers.lipschitz.exclusion import COARSE, RootExclusion
from cenote.solvers.lipschitz.subintervals import Ends
from cenote.solvers.protocol import Findings, Search, Task

# Chosen, not tuned.
_PATIENCE = 200_000  # evaluations without a budget
_SHRUNK = 1e-3  # of the values around a zero; at a pole or a jump they do not shrink so far
_SAME, _RESOLUTION = 0.01, 1e-30  # of xtol, between two zeros; of the line, for one at the origin


def roots(
    task: Task, *, lipschitz: float | None = None, xtol: float = 1e-6, atol: float | None = None
) -> Search[Findings]:
    """Find every zero on a line, also where the function only touches zero."""
    exclusion = RootExclusion(task, lipschitz, xtol)
    found: list[float] = []

    def search() -> Search[None]:
        yield from exclusion.exclude()
        if exclusion.refuted:
            return
        yield from together(
            _refine(task, each, exclusion.rounding_level(each) if atol is None else atol, found)
            for each in exclusion.clusters()
        )

    def findings(ended: bool = False) -> Findings:
        if exclusion.refuted:
            return Findings(message=exclusion.refuted, refuted=True, roots=[])
        zeros = _distinct(
            sorted(found if ended else found + _rough_zeros(exclusion, found)), _SAME * xtol
        )
        intervals = [(cluster[0][0], cluster[-1][1]) for cluster in exclusion.clusters()]
        notes = [f"found {len(zeros)} root{'s' * (len(zeros) != 1)}"]
        if not ended:
            notes = ["the search is unfinished, so roots may be missing or imprecise"]
        if any(
            part[2] == part[3] == 0 and part[1] - part[0] > COARSE * exclusion.width / 4
            for part in exclusion.parts
        ):
            notes.append("the computed value is zero on a whole stretch, whose ends are given")
        if exclusion.estimated:
            notes.append("the slopes were estimated from the samples, so nothing is proven")
        elif ended:
            idle = sum(
                bisect_left(zeros, left) == bisect_right(zeros, right) for left, right in intervals
            )
            notes.append("proven: there is no other root outside the intervals")
            notes += [f"{idle} of them could not be ruled out, but showed no root"] if idle else []
        proven = bool(exclusion.samples) and not exclusion.estimated
        return Findings(
            message="; ".join(notes), roots=zeros, intervals=intervals if proven else None
        )

    def enough() -> str | None:
        too_many = len(exclusion.samples) > _PATIENCE
        return "too many places may hold a root; set a budget or a wider xtol" if too_many else None

    yield from reporting(search(), findings, enough)
    return findings(ended=True)


def _rough_zeros(exclusion: RootExclusion, refined: list[float]) -> list[float]:
    """Where the samples are zero or change sign, unless their size there suggests a pole."""
    sizes = sorted(abs(value) for value in exclusion.samples.values())
    return [
        left if low == 0 else left + (right - left) * low / (low - high)
        for left, right, low, high in exclusion.parts
        if (low == 0 and high != 0)
        or (_opposite(low, high) and min(abs(low), abs(high)) <= sizes[len(sizes) // 2])
        if not any(left <= zero <= right for zero in refined)
    ]


def _refine(task: Task, cluster: list[Ends], tolerance: float, found: list[float]) -> Search[None]:
    """Add to `found` the zeros in a run of neighbouring subintervals."""
    lower, upper = float(task.lower[0]), float(task.upper[0])
    samples = [(cluster[0][0], cluster[0][2])] + [(part[1], part[3]) for part in cluster]

    resolution = _RESOLUTION * (upper - lower)

    def edge(valid: Sample, failed: Sample) -> Search[None]:
        """A function may reach zero just where it ends, as a square root does."""
        last = yield from last_valid(valid, failed[0], resolution)
        if _opposite(valid[1], last[1]):
            yield from cross(valid, last)
        elif abs(last[1]) <= max(tolerance, _SHRUNK * abs(valid[1])):
            found.append(last[0])

    def cross(first: Sample, second: Sample) -> Search[None]:
        x, value = yield from crossing(first, second, resolution)
        if abs(value) <= max(tolerance, _SHRUNK * max(abs(first[1]), abs(second[1]))):
            found.append(x)

    def touch(around: list[Sample]) -> Search[None]:
        x, value = yield from nearest_approach(around)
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
        if zeros and zeros[-1] - zeros[0] >= COARSE * (upper - lower):
            found += [zeros[0], zeros[-1]]
        elif zeros:
            found.append(0.0 if 0.0 in zeros else zeros[len(zeros) // 2])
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
        if failed := [sample for sample in around if sample[1] == math.inf]:
            searches += [edge((x, value), each) for each in failed]
        elif one_sign and min(around, key=lambda sample: abs(sample[1]))[0] == x:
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
    return zeros[:1] + [
        second for first, second in pairwise(zeros) if second - first > apart * abs(second)
    ]

"""Every zero on a line (Vega Saenz 1980): exclude where |f| is bounded above zero, then refine.

What is left of the line falls into clusters, in which each change of sign and each minimum of |f|
is followed to full precision. It is a root if the values around it show one, and otherwise
undecided.
"""

import math
from bisect import bisect_left, bisect_right
from itertools import groupby, pairwise

from cenote.solvers.common.compose import reporting, together
from cenote.solvers.line.root_refinement import (
    Sample,
    centred,
    crossing,
    last_valid,
    nearest_approach,
)
from cenote.solvers.lipschitz.root_evidence import Evidence
from cenote.solvers.lipschitz.root_exclusion import COARSE, RootExclusion, opposite
from cenote.solvers.lipschitz.subintervals import Ends
from cenote.solvers.protocol import Findings, Reason, Search, Task

# Chosen, not tuned.
_PATIENCE = 200_000  # evaluations without a budget
_SHRUNK = 1e-3  # of the last sample's value: a function that ends so low ends at zero
_SAME = 16  # floats between two zeros that are one


def roots(
    task: Task, *, lipschitz: float | None = None, xtol: float = 1e-6, atol: float | None = None
) -> Search[Findings]:
    """Find every zero on a line, also where the function only touches zero."""
    exclusion, refinement = RootExclusion(task, lipschitz, xtol), _Refinement(task, atol)

    def search() -> Search[None]:
        yield from exclusion.exclude()
        if not exclusion.refuted:
            yield from together(map(refinement.refine, exclusion.clusters()))

    def findings(ended: bool = False) -> Findings:
        if exclusion.refuted:
            return Findings(message=exclusion.refuted, refuted=True, roots=[])
        zeros, undecided = refinement.distinct(exclusion.samples), list(refinement.undecided)
        intervals = [(cluster[0][0], cluster[-1][1]) for cluster in exclusion.clusters()]
        proven = bool(exclusion.samples) and not exclusion.estimated
        # Of a black box, only the places where the sign changes are known to be in doubt.
        changes = [part[:2] for part in exclusion.parts if opposite(*part[2:]) or 0 in part[2:]]
        for left, right in intervals if proven else () if ended else changes:
            is_idle = bisect_left(zeros, left) == bisect_right(zeros, right)
            undecided += [(left, right)] * (is_idle or not ended)
        undecided = _merged(undecided)
        notes = [f"found {len(zeros)} root{'s' * (len(zeros) != 1)}"]
        if not ended:
            notes = ["the search is unfinished, so roots may be missing"]
        if refinement.has_stretch:
            notes.append("the computed value is zero on a whole stretch, whose ends are given")
        if ended and undecided:
            count = f"{len(undecided)} place{'s are' if len(undecided) > 1 else ' is'}"
            notes.append(f"{count} undecided, as at a pole, a jump or an underflow")
        if not proven:
            notes.append("the slopes were estimated from the samples, so nothing is proven")
        elif ended:
            notes.append("proven: there is no root outside the intervals")
        return Findings(
            reason=Reason.CONVERGED if ended else Reason.STALLED,
            message="; ".join(notes),
            roots=zeros,
            undecided=undecided,
            intervals=intervals if proven else None,
        )

    def enough() -> str | None:
        too_many = len(exclusion.samples) > _PATIENCE
        return "too many places may hold a root; set a budget or a wider xtol" if too_many else None

    yield from reporting(search(), findings, enough)
    return findings(ended=True)


class _Refinement:
    def __init__(self, task: Task, atol: float | None) -> None:
        self._atol, self._evidence = atol, Evidence(task)
        self._line = float(task.lower[0]), float(task.upper[0])
        self.zeros: list[float] = []
        self.undecided: list[tuple[float, float]] = []
        self.has_stretch = False
        self._noises: list[tuple[float, float]] = []  # where each cluster begins, and its noise

    def refine(self, cluster: list[Ends]) -> Search[None]:
        """Find the zeros in a run of neighbouring subintervals."""
        samples = [(cluster[0][0], cluster[0][2])] + [(part[1], part[3]) for part in cluster]
        noise = yield from self._noise(min(samples, key=lambda sample: abs(sample[1]))[0])
        self._noises.append((samples[0][0], noise))
        searches, first = [], 0
        # Samples that cannot be told from zero are one root, however often their sign changes.
        for is_quiet, run in groupby(samples, key=lambda sample: abs(sample[1]) <= noise):
            end = first + len(list(run))
            if is_quiet:
                searches.append(self._quiet(samples[max(first - 1, 0) : end + 1], noise))
            for index in range(first, end) if not is_quiet else ():
                searches += self._beside(
                    samples[max(index - 1, 0) : index + 2], samples[index], noise
                )
            first = end
        yield from together(searches)

    def distinct(self, samples: dict[float, float]) -> list[float]:
        """Zeros that are very close are one, unless a value between them is clear of the noise."""
        zeros, noises = sorted(self.zeros), sorted(self._noises)

        def are_apart(first: float, second: float) -> bool:
            if second - first > _SAME * math.ulp(max(abs(second), self._evidence.size_at(second))):
                return True
            noise = noises[max(bisect_right(noises, (second, math.inf)) - 1, 0)][1]
            return any(first < x < second and abs(value) > noise for x, value in samples.items())

        return zeros[:1] + [second for first, second in pairwise(zeros) if are_apart(first, second)]

    def _noise(self, x: float) -> Search[float]:
        return (yield from self._evidence.noise(x)) if self._atol is None else self._atol

    def _beside(self, around: list[Sample], sample: Sample, noise: float) -> list[Search[None]]:
        """What a sample that is clear of zero, and its neighbours, give reason to look for."""
        value, following = sample[1], around[-1]
        if value == math.inf:
            return []
        searches = [self._edge(sample, each) for each in around if each[1] == math.inf]
        is_lowest = min(around, key=lambda each: abs(each[1])) == sample
        if is_lowest and not (searches or any(opposite(value, other) for _, other in around)):
            searches.append(self._touch(around))
        if opposite(value, following[1]) and abs(following[1]) > noise:
            searches.append(self._cross(sample, following))
        return searches

    def _quiet(self, samples: list[Sample], noise: float) -> Search[None]:
        """A run of quiet samples, with the one before and the one after if there are any."""
        quiet = [sample for sample in samples if abs(sample[1]) <= noise]
        zeros = [x for x, value in quiet if value == 0]
        (left, _), middle, (right, _) = quiet[0], quiet[len(quiet) // 2], quiet[-1]
        wide = COARSE * self._evidence.size_at(middle[0])
        is_open = quiet[0] is samples[0] or quiet[-1] is samples[-1]
        if zeros and zeros[-1] - zeros[0] >= wide and (is_open or len(zeros) == len(quiet)):
            yield from self._stretch(samples, zeros)
        elif (yield from self._evidence.has_underflowed(middle[0])) and not self._atol:
            self.undecided.append((left, right))
        elif opposite(samples[0][1], samples[-1][1]) and not zeros:
            yield from self._cross(samples[0], samples[-1])
        elif is_open and right - left >= wide and not self._atol:
            self.undecided.append((left, right))
        elif zeros:
            self.zeros.append(0.0 if 0.0 in zeros else zeros[len(zeros) // 2])
        else:
            yield from self._touch(sorted({samples[0], middle, samples[-1]}))

    def _stretch(self, samples: list[Sample], zeros: list[float]) -> Search[None]:
        places = [x for x, _ in samples]
        before, after = places.index(zeros[0]) - 1, places.index(zeros[-1]) + 1
        ends, is_true = [zeros[0], zeros[-1]], True
        for side, index in enumerate((before, after)):
            if 0 <= index < len(places) and samples[index][1] < math.inf:
                ends[side], leaves = yield from self._evidence.edge_of_zeros(
                    ends[side], places[index]
                )
                is_true &= leaves
        if is_true:
            self.zeros += ends
            self.has_stretch = True
        else:
            self.undecided.append((ends[0], ends[1]))

    def _edge(self, valid: Sample, failed: Sample) -> Search[None]:
        """A function may reach zero just where it ends, as a square root does."""
        last = yield from last_valid(valid, failed[0], self._evidence.resolution)
        if opposite(valid[1], last[1]):
            yield from self._cross(valid, last)
        elif abs(last[1]) <= max(self._atol or 0.0, _SHRUNK * abs(valid[1])):
            yield from self._judge(last)

    def _cross(self, first: Sample, second: Sample) -> Search[None]:
        nearest = yield from crossing(first, second, self._evidence.resolution)
        yield from self._judge(nearest)

    def _touch(self, around: list[Sample]) -> Search[None]:
        x, value = yield from nearest_approach(around)
        sizes = [abs(size) for _, size in around if size < math.inf]
        # A steep kink misses zero by its slope times the spacing of the numbers there.
        kink = 16 * math.ulp(x) * max(sizes) / (around[-1][0] - around[0][0])
        is_across = max(around[0][1], around[-1][1]) < math.inf and opposite(value, around[0][1])
        noise = yield from self._noise(x)
        if is_across and abs(value) > noise:
            yield from together(self._cross(each, (x, value)) for each in (around[0], around[-1]))
        elif abs(value) <= noise + min(kink, _SHRUNK * max(sizes)):
            yield from self._judge((yield from centred((x, value), *self._line)))

    def _judge(self, nearest: Sample) -> Search[None]:
        (x, value), evidence = nearest, self._evidence
        is_root = value == 0 or abs(value) <= (self._atol or 0.0)
        if not is_root and value < math.inf:
            is_root = yield from evidence.is_continuous(x, 0.0)
            is_root = is_root or (yield from evidence.is_continuous(x, (yield from self._noise(x))))
        if is_root:
            self.zeros.append(x)
        else:
            self.undecided.append((math.nextafter(x, -math.inf), math.nextafter(x, math.inf)))


def _merged(spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for left, right in sorted(spans):
        if merged and left <= merged[-1][1]:
            left, right = merged[-1][0], max(right, merged.pop()[1])
        merged.append((left, right))
    return merged

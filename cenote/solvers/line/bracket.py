"""An interval that holds the minimum of a unimodal function, and the samples that show it."""

import math
from collections.abc import Iterable
from itertools import accumulate

from cenote.solvers.common.compose import values_on_line
from cenote.solvers.protocol import Search


class Bracket:
    """The best point `x`, with its nearest worse neighbours `left` and `right`."""

    def __init__(
        self, left: float, right: float, samples: Iterable[tuple[float, float]] = ()
    ) -> None:
        self.left, self.right = left, right
        self.x, self.value = math.nan, math.inf
        self.samples: dict[float, float] = {}
        self.runners_up: list[tuple[float, float]] = []  # the next two (value, place) pairs
        for place, value in sorted(samples, key=lambda sample: sample[1]):
            self.add(place, value)

    @property
    def length(self) -> float:
        return self.right - self.left

    @property
    def longer_side(self) -> float:
        """The signed distance from `x` to the farther end."""
        return max(self.right - self.x, self.left - self.x, key=abs)

    def add(self, place: float, value: float) -> None:
        self.samples[place] = value
        if math.isnan(self.x):
            self.x, self.value = place, value
            return
        if value < self.value:
            self.x, self.value, place, value = place, value, self.x, self.value
        if place < self.x:
            self.left = max(self.left, place)
        elif place > self.x:
            self.right = min(self.right, place)
        self.runners_up = sorted([*self.runners_up, (value, place)])[:2]

    def probe(self, *places: float) -> Search[None]:
        values = yield from values_on_line(places)
        for value, place in sorted(zip(values, places, strict=True)):
            self.add(place, value)

    def untried_end(self) -> float | None:
        """An end of the interval that is still the end given at the start."""
        ends = [end for end in (self.left, self.right) if end not in self.samples]
        return min(ends, key=lambda end: abs(end - self.x), default=None)

    def hump(self) -> float | None:
        """A sample that stands above some sample on each side, beyond rounding."""
        known = sorted((x, value) for x, value in self.samples.items() if value < math.inf)
        values = [value for _, value in known]
        from_left = accumulate(values, min)
        from_right = reversed(list(accumulate(reversed(values), min)))
        noise = 1e-12 * max(map(abs, values), default=0.0)
        for (place, value), *sides in zip(known, from_left, from_right, strict=True):
            if value - max(sides) > noise:
                return place
        return None

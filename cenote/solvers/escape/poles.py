"""The poles that turn known minima into peaks of a tunneling function.

T(x) = (f(x) - f*) times the poles. A pole overflows near its centre, so each gives its
logarithm, as a function of the squared distance s from that centre.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from cenote.solvers.protocol import Array

Variant = Literal["exponential", "classical", "original", "ellipsoidal"]
Shape: TypeAlias = Callable[[float], tuple[float, float]]  # s to the logarithm and its slope in s

_RAMP = 0.05  # chosen: half the width of the ramp, in units of distance


def exponential(s: float) -> tuple[float, float]:
    """exp(1 / s), which fades with distance by itself (Barron Romero 1991, 3.2.1)."""
    return 1 / s, -1 / s / s


def classical(s: float) -> tuple[float, float]:
    """1 / s, cut off beyond the unit distance, where it would attract (2.4.2)."""
    return (-math.log(s), -1 / s) if s < 1 else (0.0, 0.0)


def original(s: float) -> tuple[float, float]:
    """1 / s, with a strength that ramps down around the unit distance (Levy and Montalvo 1985)."""
    distance = math.sqrt(s)
    ramp = (1 + _RAMP - distance) / (2 * _RAMP)
    if not 0 < ramp < 1:
        return classical(s)
    return -ramp * math.log(s), -ramp / s + math.log(s) / (4 * _RAMP * distance)


SHAPES: dict[str, Shape] = {
    "exponential": exponential,
    "classical": classical,
    "original": original,
    "ellipsoidal": exponential,
}


@dataclass(eq=False)
class Pole:
    centre: Array
    strength: float
    shape: Shape
    metric: Array | None = None  # makes it ellipsoidal (theorem 3.9)
    reach: float = 1.0  # its unit of distance

    def logarithm(self, place: Array) -> tuple[float, Array]:
        """The pole's logarithm, and the gradient of that."""
        offset = place - self.centre
        image = (offset if self.metric is None else self.metric @ offset) / self.reach / self.reach
        height, slope = self.shape(max(float(offset @ image), 1e-30))
        return self.strength * height, 2 * self.strength * slope * image

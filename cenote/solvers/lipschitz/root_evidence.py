"""What shows that a place on a line is a root: how the values behave around it.

Near a root of a continuous function the values shrink with the distance. At a jump or a pole they
do not, and where a function has underflowed they are tiny far and wide.
"""

import math

import numpy as np

from cenote.solvers.common.compose import values_on_line
from cenote.solvers.common.sizes import sizes_at
from cenote.solvers.common.tolerances import rounding_error
from cenote.solvers.lipschitz.root_exclusion import FINEST
from cenote.solvers.protocol import Array, Search, Task

# Chosen, not tuned.
_NEAR = 64  # floats from a root
_FAR = 6.4e7  # floats from it
_SHRUNK = 0.05  # of the far value, at the near place; even a cube root shrinks so much
_RESOLUTION = 1e-30  # of the line or of 1: the spacing of floats is no guide at the origin
_NOISE_SPACINGS = (1e-10, 1e-8)  # of a place's size, at which rounding errors are measured
_NOISE_ORDER = 4  # terms of the smooth fit that is taken off
_MARGIN = 8  # times the scatter of a few values, which the others may exceed
_UNDERFLOW = 1e-250  # values so small may have underflowed
_AROUND = 1 / 256  # if they stay so over this part of a place's size
_LEAST_JUMP = 1e-9  # of the values further out: a smaller step from zero is rounding's


class Evidence:
    def __init__(self, task: Task) -> None:
        self._task, self._width = task, float(task.width[0])
        self.resolution = _RESOLUTION * min(self._width, 1.0)

    def size_at(self, x: float) -> float:
        return min(self._width, float(sizes_at(x)))

    def noise(self, x: float) -> Search[float]:
        """A value that cannot be told from zero near `x`."""
        if self._task.enclose:
            return 2 * rounding_error(self._task, np.array([x]), floats=FINEST)
        # So close together, what a cubic misses is rounding. A kink may spoil one side's fit.
        spacings = np.maximum(np.multiply(_NOISE_SPACINGS, self.size_at(x)), 16 * math.ulp(x))
        steps = np.outer(spacings, 1 + np.arange(_NOISE_ORDER + 3))
        levels = []
        for places in (x - steps, x + steps):
            if (self._task.clip(places) == places).all():
                values = np.array((yield from values_on_line(places.ravel().tolist())))
                levels.append(_scatter(places - x, values.reshape(places.shape)))
        return min((level for level in levels if level < math.inf), default=0.0)

    def is_continuous(self, x: float, noise: float) -> Search[bool]:
        """Whether the values fall towards zero at `x`, from each side on which there are any."""
        step = max(math.ulp(x), self.resolution)
        near, far = (self._task.clip(x + step * np.array([-each, each])) for each in (_NEAR, _FAR))
        if self._task.enclose:
            slopes = self._task.enclose(near[:1, None], near[1:, None])[2:]
            if np.isfinite(slopes).all():
                return True
        sizes = np.abs((yield from values_on_line([*near.tolist(), *far.tolist()])))
        close, distant = np.where(sizes < math.inf, sizes, 0.0).reshape(2, 2).max(axis=1)
        return bool(close <= _SHRUNK * distant + 2 * noise)

    def has_underflowed(self, x: float) -> Search[bool]:
        reach = _AROUND * self.size_at(x)
        places = self._task.clip(x + np.array([-reach, reach]))
        return max(map(abs, (yield from values_on_line(places.tolist())))) < _UNDERFLOW

    def edge_of_zeros(self, zero: float, other: float) -> Search[tuple[float, bool]]:
        """Where a stretch of zeros ends, and whether the function truly leaves zero there.

        If it leaves by a step of rounding's size, the zeros were only too small to compute.
        """
        (far,) = yield from values_on_line([outer := other])
        while (
            abs(other - zero) > self.resolution and zero != (middle := (zero + other) / 2) != other
        ):
            (value,) = yield from values_on_line([middle])
            zero, other = (middle, other) if value == 0 else (zero, middle)
        reach = math.copysign(_NOISE_SPACINGS[1] * self.size_at(zero), outer - zero)
        places = self._task.clip(zero + reach * np.array([1, 100, 1e8]))
        first, second, third = map(abs, (yield from values_on_line(places.tolist())))
        typical = max(size for size in (abs(far), third, 0.0) if size < math.inf)
        is_growing = second > 2 * first > _UNDERFLOW
        return zero, is_growing or first > max(_LEAST_JUMP * max(typical, 1.0), _UNDERFLOW)


def _scatter(offsets: Array, values: Array) -> float:
    """The most by which rows of values miss polynomials through them."""
    if not np.isfinite(values).all():
        return math.inf
    misses = []
    for places, row in zip(offsets, values, strict=True):
        powers = np.vander(places / places[-1], _NOISE_ORDER)
        misses.append(np.abs(row - powers @ np.linalg.lstsq(powers, row, rcond=None)[0]).max())
    return _MARGIN * float(max(misses))

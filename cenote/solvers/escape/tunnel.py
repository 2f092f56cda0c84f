"""The tunneling phase: Newton steps towards a zero of T, which is a point as low as the best.

A step is -T grad T / |grad T|^2, halved until T falls. Where it would lead back, a mobile pole
removes the minimum of T that it has met (Barron Romero 1991, sections 2.4.2 and 3.2.1).
"""

import math
from collections.abc import Sequence

import numpy as np

from cenote.solvers.common.oracle import Oracle, Point
from cenote.solvers.escape.poles import Pole
from cenote.solvers.protocol import Array, Search

# Tuned by hand on Barron's 13 problems.
_HALVINGS = 4  # of a step that does not lower T
_MOST_DOUBLINGS = 6  # of a pole's strength
_MOBILE_STRENGTH = 0.1  # at first
# Newton's method is slow at a minimum of the same level, which is a double zero of T.
# A descent takes over once this share of the highest rise is left.
_HAND_OVER = 0.03


def tunnel(
    oracle: Oracle, start: Array, level: float, poles: Sequence[Pole], unit: Array, steps: int
) -> Search[Array | None]:
    """A point worth descending from, or None. The poles lie in the coordinates x / unit.

    The first pole is that of the minimum being left.
    """
    task = oracle.task
    mobile: list[Pole] = []

    def log_height(point: Point) -> float:
        place = point.x / unit
        heights = (pole.logarithm(place)[0] for pole in (*poles, *mobile))
        return math.log(point.value - level) + sum(heights)

    def newton_step(point: Point) -> Array:
        assert point.slopes is not None
        place = point.x / unit
        slope = point.slopes[0] * unit / task.width / (point.value - level)
        slope = sum((pole.logarithm(place)[1] for pole in (*poles, *mobile)), slope)
        step: Array = -slope / float(slope @ slope) if slope.any() else slope
        return np.where(np.isfinite(step), step, 0.0)

    def step_away(point: Point, pole: Pole) -> Array:
        """Strengthen a pole until Newton's step leads away from it."""
        for _ in range(_MOST_DOUBLINGS):
            if newton_step(point) @ (point.x / unit - pole.centre) > 0:
                break
            pole.strength *= 2
        return newton_step(point)

    point = yield from oracle.at(start)
    previous, highest = None, 0.0
    for _ in range(steps):
        if point.value == math.inf:
            return None
        highest = max(highest, point.value - level)
        if point.value - level <= _HAND_OVER * highest:
            return point.x
        yield from oracle.gradient(point)
        if previous is None:
            step = step_away(point, poles[0])
        else:
            travelled = (point.x - previous.x) / unit
            mobile.clear()  # it is needed only while T would lead back
            if (step := newton_step(point)) @ travelled <= 0:
                # A minimum of T lies between the two points. A mobile pole removes it.
                reach = 2 * float(np.linalg.norm(travelled))
                mobile.append(
                    Pole(previous.x / unit, _MOBILE_STRENGTH, poles[0].shape, reach=reach)
                )
                step = step_away(point, mobile[0])
        previous, height = point, log_height(point)
        step = step * unit / max(1.0, 2 * float(np.abs(step * unit / task.width).max()))
        for _ in range(_HALVINGS):
            x = task.clip(previous.x + step)
            if (np.abs(x - previous.x) <= 1e-9 * task.width).all():
                return None
            point = yield from oracle.at(x)
            if point.value <= level or log_height(point) < height:
                break
            step = step / 2
    return point.x if point.value - level <= _HAND_OVER * highest else None

"""Refining one zero to full precision, where the sign changes or where it only touches.

A crossing takes secant steps, x - f(x) (x - w) / (f(x) - f(w)), safeguarded by bisection (Dekker
1969). A touch is a minimum of |f|, by Brent's method.
"""

import math

from cenote.solvers.common.compose import relay, value_at, values_on_line
from cenote.solvers.common.sizes import sizes_at
from cenote.solvers.line.bracket import Bracket
from cenote.solvers.line.line_steps import narrow, parabola_vertex
from cenote.solvers.protocol import Answer, Request, Search

Sample = tuple[float, float]
_TOUCH_XTOL = 1e-12  # chosen: of the bracket, so that a kink is met to nearly every digit
_CENTRING = 1e-6  # derived: well outside the root of epsilon, over which a double zero is flat


def crossing(first: Sample, second: Sample, resolution: float) -> Search[Sample]:
    """The point nearest to a change of sign: secant steps, bisecting when they are slow."""
    (far, far_value), (near, near_value) = sorted([first, second], key=lambda s: -abs(s[1]))
    last, last_value = far, far_value
    lengths = [math.inf, math.inf]
    while near_value:
        middle = 0.5 * (near + far)
        if middle in (near, far) or abs(far - near) < resolution:
            break
        place = middle
        if last_value != near_value and abs(far - near) < lengths[0] / 2:
            secant = near - near_value * (near - last) / (near_value - last_value)
            if secant == near:
                place = math.nextafter(near, far)
            elif min(near, middle) < secant < max(near, middle):
                place = secant
        lengths = [lengths[1], abs(far - near)]
        value = yield from value_at(place)
        if value == math.inf:  # a hole in the function: the sign changes without a zero
            return place, value
        last, last_value = near, near_value
        if (value > 0) == (far_value > 0):
            far, far_value = near, near_value
        near, near_value = place, value
        if abs(far_value) < abs(near_value):
            last, last_value = near, near_value
            near, near_value, far, far_value = far, far_value, near, near_value
    return near, near_value


def last_valid(valid: Sample, failed: float, resolution: float) -> Search[Sample]:
    """The point next to where the function stops having values, by halving."""
    while abs(failed - valid[0]) > resolution:
        middle = 0.0 if valid[0] * failed < 0 else 0.5 * (valid[0] + failed)
        if middle in (valid[0], failed):
            break
        value = yield from value_at(middle)
        valid, failed = ((middle, value), failed) if value < math.inf else (valid, middle)
    return valid


def nearest_approach(around: list[Sample]) -> Search[Sample]:
    """The extremum between samples of one sign. Its value may turn out to have the other."""
    sign = math.copysign(1.0, min((value for _, value in around), key=abs))

    def sign_corrected(request: Request) -> Search[Answer]:
        values = (yield request).values
        return Answer([sign * value if value < math.inf else value for value in values])  # type: ignore[arg-type]

    bracket = Bracket(around[0][0], around[-1][0], [(x, abs(value)) for x, value in around])
    yield from relay(narrow(bracket, 0.0, _TOUCH_XTOL * bracket.length), sign_corrected)
    return bracket.x, sign * bracket.value


def centred(touch: Sample, lower: float, upper: float) -> Search[Sample]:
    """Improve a smooth touching zero, around which rounding leaves a flat stretch.

    A parabola through points outside that stretch finds its middle.
    """
    x, value = touch
    step = _CENTRING * min(upper - lower, float(sizes_at(x)))
    if not lower <= x - step < x + step <= upper:
        return touch
    before, after = yield from values_on_line([x - step, x + step])
    shift = parabola_vertex(-step, abs(before - value), step, abs(after - value))
    if not 0 < abs(shift) < step:
        return touch
    shifted = yield from value_at(x + shift)
    return (x + shift, shifted) if abs(shifted) <= abs(value) else touch

"""The rules by which the searches on a line choose their next point, and the loop that uses them.

Golden section steps (3 - sqrt 5) / 2 of the way into the longer side. Interpolation steps to the
vertex of a parabola or a cubic. `narrow` is the safeguarded loop of Brent (1973, chapter 5).
"""

import math
from collections.abc import Callable

from cenote.solvers.line.bracket import Bracket
from cenote.solvers.protocol import EPSILON, Search

GOLDEN = (3 - math.sqrt(5)) / 2  # derived: it leaves the same proportions at each step
_FROM_END = 0.25  # chosen: Gill and Murray's step where the best point is an end
_LAST_STEP = 1.9  # derived: in tolerances, just under the 2 that settle a side


def golden_step(bracket: Bracket) -> float:
    return GOLDEN * bracket.longer_side


def gill_murray_step(bracket: Bracket) -> float:
    """A step into the longer side: short when `x` is close to the other end.

    Lopsided intervals arise when interpolation is closing in on the minimum, and a short
    step is then likely to cut the long side off at once. The two formulas and their constants are
    Gill and Murray's, from Juarez Godinez (1982).
    """
    long = bracket.longer_side
    short = bracket.length - abs(long)
    if not short:
        return _FROM_END * long
    long_end, short_end = (bracket.right, bracket.left)[:: 1 if long > 0 else -1]
    known = bracket.samples
    if known.get(long_end, math.inf) < known.get(short_end, -math.inf):
        # The values lean towards the long side, so go further into it.
        return 5 / 11 * (0.1 + short / abs(long)) * long
    return 0.5 * math.sqrt(short / abs(long)) * long


def parabola_step(bracket: Bracket) -> float:
    """From `x` to the lowest point of the parabola through the three best; NaN if none."""
    if len(bracket.runners_up) < 2:
        return math.nan
    (second_value, second), (third_value, third) = bracket.runners_up
    return parabola_vertex(
        second - bracket.x,
        second_value - bracket.value,
        third - bracket.x,
        third_value - bracket.value,
    )


def parabola_vertex(first: float, first_rise: float, second: float, second_rise: float) -> float:
    """The minimizer of the parabola through the origin and two more points; NaN if none."""
    if not (first and second and first != second):
        return math.nan
    curvature = (first_rise / first - second_rise / second) / (first - second)
    if not 0 < curvature < math.inf:
        return math.nan
    return 0.5 * (first - first_rise / first / curvature)


def cubic_vertex(span: float, rise: float, slope: float, far_slope: float) -> float:
    """The minimizer of the cubic with these slopes at 0 and at `span`; NaN if none."""
    if not span:
        return math.nan
    bend = slope + far_slope - 3 * rise / span
    discriminant = bend * bend - slope * far_slope
    if not 0 <= discriminant < math.inf:
        return math.nan
    root = math.copysign(math.sqrt(discriminant), span)
    divisor = far_slope - slope + 2 * root
    return span * (1 - (far_slope + root - bend) / divisor) if divisor else math.nan


def narrow(
    bracket: Bracket,
    rtol: float,
    xtol: float,
    fallback: Callable[[Bracket], float] = golden_step,
    interpolate: Callable[[Bracket], float] | None = parabola_step,
    probe: Callable[[float], Search[None]] | None = None,
) -> Search[None]:
    """Shrink a bracket until both sides are within 2 (rtol |x| + xtol).

    With the defaults this is Brent's method: an interpolated step is trusted only if it
    stays inside and is under half the step before last.
    """
    steps = [bracket.length, bracket.length]
    while True:
        tolerance = max(rtol, 2 * EPSILON) * abs(bracket.x) + max(xtol, 1e-300)
        if abs(bracket.longer_side) <= 2 * tolerance:
            return
        step = interpolate(bracket) if interpolate else math.nan
        inside = bracket.left < bracket.x + step < bracket.right or abs(step) < tolerance
        trusted = inside and abs(step) < steps[0] / 2
        if not trusted:
            step = fallback(bracket)
        steps = [steps[1], abs(step if trusted else bracket.longer_side)]
        room = bracket.right - bracket.x if step > 0 else bracket.x - bracket.left
        if room <= 2 * tolerance:  # that side is settled; try to settle the other
            step = math.copysign(_LAST_STEP * tolerance, bracket.longer_side)
        elif abs(step) < tolerance:
            step = math.copysign(tolerance, step)
        yield from (probe or bracket.probe)(bracket.x + step)

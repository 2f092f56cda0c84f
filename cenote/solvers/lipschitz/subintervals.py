"""How low a function of one variable can go between two neighbouring samples.

Three sources of knowledge give that lower bound: a Lipschitz constant, interval arithmetic on a
formula, or constants estimated from the samples. Only the first two prove anything. With a
constant L the bound on [a, b] is (f(a) + f(b) - L (b - a)) / 2 (Piyavskii 1972; Shubert 1972).
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import EPSILON, Array, Task

_RELIABILITY = 2.0  # chosen: Sergeyev's r, by which an estimated constant exceeds the slopes seen
_CENTRAL = (0.2, 0.8)  # chosen: where a formula's subinterval may be cut, so that both parts shrink
_SPARE = 1.02  # tuned on Vega's examples: the safety factor in `closing_place`
_MOST_GAPS = 6  # tuned likewise: into which it plans to cut a subinterval


class Subinterval(NamedTuple):
    lower_bound: float
    left: float
    right: float
    left_value: float
    right_value: float
    lowest_at: float  # where the lower bound is reached: the place to sample next

    @property
    def width(self) -> float:
        return self.right - self.left


Ends = tuple[float, float, float, float]  # left, right, and the values there


def cone_bound(ends: Ends, constant: float) -> Subinterval:
    """The subinterval under a Lipschitz constant: two cones that meet in a peak."""
    left, right, left_value, right_value = ends
    middle, reach = 0.5 * (left + right), constant * (right - left)
    if max(left_value, right_value) == math.inf:
        known = min(left_value, right_value)
        return Subinterval(known - reach if known < math.inf else -math.inf, *ends, middle)
    lower_bound = 0.5 * (left_value + right_value - reach)
    rounding = 2 * EPSILON * (abs(left_value) + abs(right_value) + reach)
    peak = middle + (left_value - right_value) / (2 * constant) if constant else middle
    return Subinterval(lower_bound - rounding, *ends, peak if left < peak < right else middle)


def closing_place(part: Subinterval, constant: float, goal: float) -> float:
    """Where to sample a subinterval that a few samples can lift above `goal`; else at its peak.

    Halving at peaks takes three samples where two would do, and seven in place of four. If the
    function is straight, the fewest have heights above `goal` that grow by one ratio.
    """
    near, far = part.left_value - goal, part.right_value - goal
    steepness = abs(far - near) / part.width / constant
    if not (min(near, far) > 0 and 1e-9 < steepness < 1):
        return part.lowest_at
    gaps = _SPARE * abs(math.log(far / near)) / (2 * math.atanh(steepness))
    if not 2 < gaps <= _MOST_GAPS:
        return part.lowest_at
    height = near * (far / near) ** (math.ceil(gaps) // 2 / math.ceil(gaps))
    place: float = part.left + part.width * (height - near) / (far - near)
    return place if part.left < place < part.right else part.lowest_at


def excess_slope(ends: Ends, constant: float) -> float | None:
    """The slope between two samples, if it exceeds the constant by more than rounding."""
    left, right, left_value, right_value = ends
    rise = abs(right_value - left_value)
    if not rise < math.inf:
        return None
    rounding = 64 * EPSILON * (abs(left_value) + constant * (abs(left) + abs(right)))
    return rise / (right - left) if rise > constant * (right - left) + rounding else None


def refutation(slope: float, constant: float, ends: Ends) -> str:
    return (
        f"the slope between {ends[0]:.10g} and {ends[1]:.10g} is {slope:.6g}, steeper than "
        f"lipschitz={constant:g}; nothing is proven. Give a larger constant, or none"
    )


def local_constants(places: Array, values: Array) -> Array:
    """Sergeyev's local tuning (1995): a constant for each gap between sorted samples.

    A short gap trusts the slopes next to it; a long one leans on the steepest slope seen.
    """
    widths = np.diff(places)
    with np.errstate(invalid="ignore"):
        slopes = np.abs(np.diff(values)) / widths
    slopes[~np.isfinite(slopes)] = 0.0
    padded = np.pad(slopes, 1)
    nearby = np.maximum(slopes, np.maximum(padded[:-2], padded[2:]))
    constants: Array = _RELIABILITY * np.maximum(nearby, slopes.max() * widths / widths.max())
    return constants


def interval_bounds(task: Task, spans: list[Ends], sign: float = 1.0) -> list[Subinterval]:
    """Subintervals of `sign` times a formula, from the ranges of its value and slope on each."""
    assert task.enclose
    left, right = np.array([span[:2] for span in spans]).T
    ranges = task.enclose(
        np.concatenate([left, left, right])[:, None], np.concatenate([right, left, right])[:, None]
    )
    low, high, down, up = (part.reshape(3, -1) for part in ranges)
    if sign < 0:
        low, high, down, up = -high, -low, -up, -down
    with np.errstate(all="ignore"):
        # Twice the rounding error at the ends also covers that of the computed values.
        _, from_left, from_right = low - (high - low)
        fall, climb, width = np.maximum(-down[0], 0.0), np.maximum(up[0], 0.0), right - left
        # The line falling from the left end meets the line falling from the right end. Any
        # weighted mean of the two lies below the function, so rounding the weight is safe.
        weight = np.where(fall + climb > 0, climb / (fall + climb), 0.5)
        lower_bound = np.minimum(
            weight * from_left + (1 - weight) * (from_right - climb * width),
            weight * (from_left - fall * width) + (1 - weight) * from_right,
        )
        lower_bound -= 8 * EPSILON * (abs(from_left) + abs(from_right) + (fall + climb) * width)
        lower_bound = np.fmax(np.where(lower_bound < np.inf, lower_bound, np.nan), low[0])
        share = (from_left - from_right + climb * width) / ((fall + climb) * width)
        peak = left + width * np.where(np.isfinite(share), np.clip(share, *_CENTRAL), 0.5)
    return [
        Subinterval(lower_bound, *span, peak)
        for lower_bound, span, peak in zip(lower_bound.tolist(), spans, peak.tolist(), strict=True)
    ]

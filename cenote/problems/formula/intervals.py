"""Interval arithmetic with outward rounding, on whole batches of boxes.

A `Range` holds every value that an expression takes where it is defined, exact or as
computed. Arithmetic is rounded outward by one step. Library functions are not correctly
rounded, so their results are widened by eight.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cenote.problems.formula import special

_LIBRARY_ERROR = 8 * float(np.finfo(float).eps)
_ERF_ERROR = 1e-12  # over ten times the largest that Cephes, SciPy's source, reports for erfc
_HUGE = float(np.finfo(float).max)


class Range(NamedTuple):
    low: Any
    high: Any
    broken: Any = False  # the expression may jump, blow up or be undefined somewhere
    empty: Any = False  # it is defined nowhere


def exactly(number: float) -> Range:
    return Range(np.float64(number), np.float64(number))


def _outward(
    low: Any, high: Any, *operands: Range, broken: Any = False, empty: Any = False
) -> Range:
    # NaN arises from inf - inf and the like, where nothing is known.
    low = np.fmax(np.nextafter(low, -np.inf), -np.inf)
    high = np.fmin(np.nextafter(high, np.inf), np.inf)
    broken = broken | (high - low == np.inf)
    for operand in operands:
        broken, empty = broken | operand.broken, empty | operand.empty
    return Range(low, high, broken, empty)


def _widened(
    low: Any, high: Any, *operands: Range, broken: Any = False, empty: Any = False
) -> Range:
    low, high = np.minimum(low, _HUGE), np.maximum(high, -_HUGE)
    low, high = low - abs(low) * _LIBRARY_ERROR - 1e-320, high + abs(high) * _LIBRARY_ERROR + 1e-320
    return _outward(low, high, *operands, broken=broken, empty=empty)


def _within(result: Range, least: float, most: float = math.inf) -> Range:
    return result._replace(low=np.maximum(result.low, least), high=np.minimum(result.high, most))


def _add(a: Range, b: Range) -> Range:
    low, high = a.low + b.low, a.high + b.high
    result = _outward(low, high, a, b)
    # A sum that comes out as zero is exact, which keeps sqrt(1 - x) whole at x = 1.
    return result._replace(
        low=np.where(low == 0, 0.0, result.low), high=np.where(high == 0, 0.0, result.high)
    )


def _negate(a: Range) -> Range:
    return a._replace(low=-a.high, high=-a.low)


def _hull(corners: list[Any]) -> tuple[Any, Any]:
    """Of four corner values, skipping the NaN of 0 * inf, whose limits the others cover."""
    a, b, c, d = corners
    return np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))


def _multiply(a: Range, b: Range) -> Range:
    return _outward(*_hull([x * y for x in a[:2] for y in b[:2]]), a, b)


def _divide(a: Range, b: Range) -> Range:
    # A divisor that ends at zero gives a half line; the sign of that zero says which.
    ends = (np.where(b.low == 0, 0.0, b.low), np.where(b.high == 0, -0.0, b.high))
    low, high = _hull([x / y for x in a[:2] for y in ends])
    pole = ((b.low < 0) & (b.high > 0)) | (b.low == b.high) & (b.low == 0)
    low, high = np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
    return _outward(low, high, a, b, broken=(b.low <= 0) & (b.high >= 0))


def _abs(a: Range) -> Range:
    return a._replace(
        low=np.maximum(np.maximum(a.low, -a.high), 0.0), high=np.maximum(-a.low, a.high)
    )


def _square(a: Range) -> Range:
    size = _abs(a)
    return _within(_outward(size.low * size.low, size.high * size.high, a), 0.0)


def _rising(
    function: Callable[[Any], Any],
    start: float = -math.inf,
    end: float = math.inf,
    least: float = -math.inf,
) -> Callable[[Range], Range]:
    """The rule for a function that rises from `start` to `end` and is undefined outside."""

    def rule(a: Range) -> Range:
        low, high = (function(np.clip(x, start, end)) for x in a[:2])
        outside = (a.low < start) | (a.high > end)
        empty = (a.high < start) | (a.low > end)
        return _within(_widened(low, high, a, broken=outside, empty=empty), least)

    return rule


def _constant_power(a: Range, b: Range) -> Range:
    exponent = float(b.low)
    if exponent < 0:
        positive = _constant_power(a, exactly(-exponent))
        result = _divide(exactly(1.0), positive)
        return _widened(result.low, result.high, result)
    if not exponent.is_integer():
        # numpy also gives a value for -inf, which only a pole or an overflow leads to.
        result = _rising(lambda x: np.power(x, exponent), 0.0, least=0.0)(a)
        return result._replace(
            high=np.where(a.low == -np.inf, np.inf, result.high),
            empty=a.empty | result.empty & (a.low > -np.inf),
        )
    if exponent % 2:
        return _rising(lambda x: np.power(x, exponent))(a)
    return _rising(lambda x: np.power(x, exponent), least=0.0)(_abs(a))


def _power(a: Range, b: Range) -> Range:
    size = _abs(a)
    low, high = _hull([np.power(x, y) for x in size[:2] for y in b[:2]])
    # A negative base has a power, of either sign, at whole exponents.
    return _widened(np.where(a.low < 0, -high, low), high, a, b, broken=a.low <= 0)


def _reaches(a: Range, phase: float, period: float) -> Any:
    """Whether the range may hold `phase` plus a whole number of periods."""
    first, last = (a.low - phase) / period, (a.high - phase) / period
    rounding = 1e-15 * (1 + np.maximum(abs(first), abs(last)))
    return np.floor(last + rounding) >= np.ceil(first - rounding)


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        ends = function(a.low), function(a.high)
        low = np.where(_reaches(a, crest + math.pi, math.tau), -1.0, np.minimum(*ends))
        high = np.where(_reaches(a, crest, math.tau), 1.0, np.maximum(*ends))
        return _within(_widened(low, high, a), -1.0, 1.0)

    return rule


def _tan(a: Range) -> Range:
    pole = _reaches(a, math.pi / 2, math.pi)
    return _widened(
        np.where(pole, -np.inf, np.tan(a.low)), np.where(pole, np.inf, np.tan(a.high)), a
    )


def _staircase(function: Callable[[Any], Any]) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        low, high = function(a.low), function(a.high)
        return Range(low, high, a.broken | (low != high), a.empty)

    return rule


def _extreme(function: Callable[[Any, Any], Any]) -> Callable[[Range, Range], Range]:
    return lambda a, b: Range(
        function(a.low, b.low), function(a.high, b.high), a.broken | b.broken, a.empty | b.empty
    )


def _above(a: Range, b: Range) -> Range:
    """At a kink, every slope between the two sides counts."""
    return Range(1.0 * (a.low > b.high), 1.0 * (a.high >= b.low), a.broken | b.broken)


def _error_function(name: str) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        ends = special.OPERATIONS[name](a.low), special.OPERATIONS[name](a.high)
        low, high = np.minimum(*ends), np.maximum(*ends)
        slack = _ERF_ERROR * np.abs([low, high]) + 1e-300  # where erfc underflows early
        return _widened(low - slack[0], high + slack[1], a)

    return rule


def _truth(is_sure: Any, is_possible: Any, a: Range, b: Range) -> Range:
    return Range(
        1.0 * is_sure,
        1.0 * is_possible,
        a.broken | b.broken | (is_sure != is_possible),
        a.empty | b.empty,
    )


def _equal(a: Range, b: Range) -> Range:
    is_possible = (a.low <= b.high) & (b.low <= a.high)
    return _truth(is_possible & (a.low == a.high) & (b.low == b.high), is_possible, a, b)


def _where(test: Range, a: Range, b: Range) -> Range:
    """The test is 0 or 1, but may have been widened."""
    may_be = test.high > 0.5, test.low < 0.5
    has = [may & np.logical_not(each.empty) for may, each in zip(may_be, (a, b), strict=True)]
    empty = test.empty | np.logical_not(has[0] | has[1])
    low = np.minimum(np.where(has[0] | empty, a.low, np.inf), np.where(has[1], b.low, np.inf))
    high = np.maximum(np.where(has[0] | empty, a.high, -np.inf), np.where(has[1], b.high, -np.inf))
    broken = test.broken | (may_be[0] & (may_be[1] | a.broken)) | (may_be[1] & b.broken)
    return Range(low, high, broken, empty)


_negative_acos = _rising(lambda x: -np.arccos(x), -1.0, 1.0)
_cosh = _rising(np.cosh, least=1.0)

RULES: dict[str, Callable[..., Range]] = {
    "+": _add,
    "-": lambda a, b: _add(a, _negate(b)),
    "*": _multiply,
    "/": _divide,
    "negate": _negate,
    "square": _square,
    "power": _constant_power,
    "**": _power,
    "above": _above,
    "<": lambda a, b: _truth(a.high < b.low, a.low < b.high, a, b),
    "<=": lambda a, b: _truth(a.high <= b.low, a.low <= b.high, a, b),
    "==": _equal,
    "where": _where,
    "erf": _error_function("erf"),
    "erfc": _error_function("erfc"),
    "abs": _abs,
    "acos": lambda a: _negate(_negative_acos(a)),
    "asin": _rising(np.arcsin, -1.0, 1.0),
    "atan": _rising(np.arctan),
    "ceil": _staircase(np.ceil),
    "cos": _wave(np.cos, 0.0),
    "cosh": lambda a: _cosh(_abs(a)),
    "exp": _rising(np.exp, least=0.0),
    "floor": _staircase(np.floor),
    "log": _rising(np.log, 0.0),
    "log10": _rising(np.log10, 0.0),
    "log2": _rising(np.log2, 0.0),
    "max": _extreme(np.maximum),
    "min": _extreme(np.minimum),
    "sign": _staircase(np.sign),
    "sin": _wave(np.sin, math.pi / 2),
    "sinh": _rising(np.sinh),
    "sqrt": _rising(np.sqrt, 0.0, least=0.0),
    "tan": _tan,
    "tanh": _rising(np.tanh),
}

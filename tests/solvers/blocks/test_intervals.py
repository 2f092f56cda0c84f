"""Each interval operation, against exact rational arithmetic and against dense samples."""

import itertools
import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cenote.problems.formula.graph import FUNCTIONS
from cenote.problems.formula.intervals import RULES, Range, exactly

ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def ranges(most):
    ends = st.lists(st.floats(-most, most), min_size=2, max_size=2)
    return ends.map(lambda pair: Range(*np.sort(pair)))


def applied(name, *operands):
    with np.errstate(all="ignore"):
        return RULES[name](*operands)


@pytest.mark.parametrize("name", ARITHMETIC)
@given(a=ranges(1e100), b=ranges(1e100))
def test_arithmetic_holds_the_exact_range_and_little_more(name, a, b):
    result = applied(name, a, b)
    if name == "/" and b.low <= 0 <= b.high:
        assert result.broken
        return
    corners = [ARITHMETIC[name](*map(Fraction, pair)) for pair in itertools.product(a[:2], b[:2])]
    assert float(result.low) <= min(corners) <= max(corners) <= float(result.high)
    if max(map(abs, corners)) < 1e300:
        tight = pytest.approx((float(min(corners)), float(max(corners))), rel=1e-15, abs=1e-320)
        assert (result.low, result.high) == tight


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"min", "max"}))
@settings(max_examples=40)
@given(a=ranges(9))
def test_a_function_holds_every_sample_and_is_tight_where_it_is_whole(name, a):
    with np.errstate(all="ignore"):
        values = FUNCTIONS[name](np.clip(np.linspace(a.low, a.high, 20_001), a.low, a.high))
    result, defined = applied(name, a), values[~np.isnan(values)]
    assert ((result.low <= defined) & (defined <= result.high)).all()
    assert result.broken or np.isfinite(values).all()
    assert not (result.empty and len(defined))
    if not result.broken:
        assert (result.low, result.high) == pytest.approx((values.min(), values.max()), abs=1e-3)


@pytest.mark.parametrize("exponent", [-3, -2, -1, 3, 4, 5])
@given(a=ranges(1e3))
def test_a_whole_power_holds_the_exact_ones(exponent, a):
    result = applied("power", a, exactly(exponent))
    for base in {a.low, a.high, np.clip(0.0, a.low, a.high)} - ({0.0} if exponent < 0 else set()):
        assert float(result.low) <= Fraction(base) ** exponent <= float(result.high)

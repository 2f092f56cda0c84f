"""The steps of the searches on a line, against their formulas."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cenote.solvers.line.steps import cubic_vertex, parabola_vertex

sizes = st.floats(0.1, 10)


@given(vertex=st.floats(-5, 5), curvature=sizes, left=sizes, right=sizes)
def test_a_parabolas_vertex_is_exact(vertex, curvature, left, right):
    def rise(x):
        return curvature * x * (x - 2 * vertex)

    assert parabola_vertex(-left, rise(-left), right, rise(right)) == pytest.approx(
        vertex, abs=1e-9
    )


@given(low=st.floats(-5, 5), gap=sizes, span=sizes, side=st.sampled_from([-1, 1]))
def test_a_cubics_vertex_is_its_minimum_and_not_its_maximum(low, gap, span, side):
    high, span = low - gap, side * span

    def slope(x):
        return (x - low) * (x - high)

    rise = span**3 / 3 - (low + high) * span**2 / 2 + low * high * span
    assert cubic_vertex(span, rise, slope(0), slope(span)) == pytest.approx(low, abs=1e-6)

"""The steps of the searches on a line, against their formulas."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cenote.solvers.line.bracket import Bracket
from cenote.solvers.line.line_steps import cubic_vertex, gill_murray_step, parabola_vertex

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


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("far_value", "part"), [(1.0, 5 / 11 * (0.1 + 1 / 4)), (3.0, 0.5 * (1 / 4) ** 0.5)]
)
def test_gill_and_murrays_two_steps_shrink_with_the_short_side(side, far_value, part):
    samples = [(-side, 2.0), (0.0, 0.0), (4 * side, far_value)]
    bracket = Bracket(*sorted([-side, 4 * side]), samples)
    assert gill_murray_step(bracket) == pytest.approx(part * 4 * side)

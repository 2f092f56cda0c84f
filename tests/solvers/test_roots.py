"""A root is listed only on evidence, and no change of sign is dropped."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from benchmarks.suites import PUBLISHED, black_box
from cenote.problems.formula import Formula
from tests.support import cli, cli_json

VEGA = PUBLISHED["lipschitz"]


def hidden_from_us(text):
    formula = Formula(text, ["x"])
    return lambda x: formula.evaluate(np.array([[x]]), False)[0][0, 0]


@pytest.mark.parametrize("how", ["formula", "constant", "black box"])
def test_roots_finds_crossing_and_touching_zeros(how):
    fun = "vega6" if how == "formula" else black_box("vega6").value
    result = cenote.roots(
        fun, {"x": (10, 20)}, options={"lipschitz": 5.4} if how == "constant" else {}
    )
    assert result.roots[:2] == pytest.approx(VEGA["vega6"]["crossing_roots"], abs=1e-9)
    assert result.roots[2:] == pytest.approx([6 * math.pi], abs=1e-12)
    assert (result.intervals is None) == (how == "black box")


@pytest.mark.parametrize(
    ("text", "bounds", "zeros"),
    [
        ("sin(x)", (0, 10), [0, math.pi, 2 * math.pi, 3 * math.pi]),
        ("1 - cos(x)", (1, 14), [2 * math.pi, 4 * math.pi]),
        ("(x - 1)^3", (-2, 3), [1]),
        ("(x - 1) * (x - 1.001)", (0, 3), [1, 1.001]),
        ("x^2 + 1e-6", (-1, 2), []),
        ("1/x", (-1, 2), []),
        ("tan(x)", (1, 4), [math.pi]),
        ("sign(x - 0.3) + 0.5", (0, 1), []),
        ("sqrt(x) - 1", (-4, 5), [1]),
        ("1e-20 * (x - 2)", (0, 5), [2]),
        ("x^2", (-1, 2), [0]),
        ("abs(x - 0.3)", (-1, 2), [0.3]),
        ("x^2 - 0.2*x + 0.01", (-1, 2), [0.1]),
        ("sqrt(4 - x^2)", (-3, 3), [-2, 2]),
        ("sqrt(x) + 1", (-1, 2), []),
        ("log(x) + 25", (0, 100), [math.exp(-25)]),
        ("x^2 - 2", (-1e9, 1e9), [-(2**0.5), 2**0.5]),
        ("(x - 1e-7) * (x - 1e-10) * (x - 1)", (1e-12, 1e3), [1e-10, 1e-7, 1]),
        ("floor(2*x) + 0.5", (0, 1), []),
        ("x + 1e-3*sign(x - 0.3) - 0.3001", (0, 1), []),
        ("1 - x + floor(x)", (0.2, 2.7), []),
        ("exp(-x^2)", (-40, 40), []),
        ("exp(-x^2)", (-27.2, 27.25), []),
        ("x * exp(-x^2)", (-40, 41), [0]),
        ("1 - tanh(x)", (0, 50), []),
        ("5*(1 - exp(-x)) - x", (0, 20), [0, 4.965114231744276]),
        ("x^2 + 1e-14", (-1, 2), []),
        ("abs(x - 0.3) + 1e-9", (-1, 2), []),
        ("max(0, x - 1)", (-2, 3), [-2, 1]),
        ("sign(x - 0.3) * abs(x - 0.3)^(1/3)", (0, 1), [0.3]),
        ("(x - 1) * (x - 2) * (x - 3)", (-1e6, 1e6), [1, 2, 3]),
        ("(x - 1) * (x - 2) * (x - 3)", (-1e18, 1e18), [1, 2, 3]),
        ("(x - 1.5)^3 * (x - 1.502)^3", (0, 5), [1.5, 1.502]),
    ],
)
@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.slow
def test_roots_on_awkward_functions(text, bounds, zeros, hidden):
    fun = hidden_from_us(text) if hidden else text
    assert cenote.roots(fun, bounds).roots == pytest.approx(zeros, abs=1e-8)


@settings(max_examples=30)
@given(
    st.dictionaries(st.integers(-50, 50), st.integers(1, 3), min_size=1, max_size=4),
    st.sampled_from([1e-5, 0.1, 7.0]),
    st.sampled_from([1.1, 1e6, 1e18]),
    st.sampled_from([0.0, 1e9]),
)
def test_a_polynomials_roots_are_found_in_any_box(orders, unit, room, shift):
    places = {place: (shift + place) * unit for place in sorted(orders)}
    text = " * ".join(f"(x - {places[place]})^{order}" for place, order in orders.items())
    result = cenote.roots(text, ((shift - 50 * room) * unit, (shift + 53 * room) * unit))
    assert result.roots == pytest.approx(list(places.values()), rel=0, abs=1e-5 * unit)
    assert (result.status, result.undecided) == ("converged", [])


@settings(max_examples=10)
@given(
    st.dictionaries(st.integers(-9, 9), st.integers(1, 3), min_size=1, max_size=4),
    st.sampled_from([10.0, 1e6]),
)
def test_the_roots_of_a_polynomial_that_is_a_black_box(orders, room):
    result = cenote.roots(
        lambda x: math.prod((x - place) ** order for place, order in orders.items()),
        (-room, 1.1 * room),
    )
    assert result.roots == pytest.approx(sorted(orders), abs=1e-6)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_multiple_root_that_rounding_blurs_is_one_root(hidden):
    text = "x^5 - 5*x^4 + 10*x^3 - 10*x^2 + 5*x - 1"
    result = cenote.roots(hidden_from_us(text) if hidden else text, (-1, 2.7))
    assert result.roots == pytest.approx([1], abs=5e-3)


@pytest.mark.parametrize("fun", ["sin(x)", math.sin])
def test_roots_far_from_the_origin(fun):
    roots = cenote.roots(fun, (1e9, 1e9 + 20)).roots
    assert np.diff(roots) == pytest.approx([math.pi] * 5, abs=1e-6)


def test_an_unfinished_search_lists_changes_of_sign_as_undecided():
    result = cenote.roots(math.sin, (1, 10), max_evals=260)
    assert (result.roots, "unfinished" in result.message) == ([], True)
    assert np.mean(result.undecided, axis=1) == pytest.approx(np.pi * np.arange(1, 4), abs=0.05)


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("text", ["1 / (x - 1)", "sign(x - 1.0000001) + 0.5"])
def test_a_change_of_sign_that_is_no_root_is_undecided(text, hidden):
    result = cenote.roots(hidden_from_us(text) if hidden else text, (0, 3.1))
    assert (result.roots, np.ravel(result.undecided)) == ([], pytest.approx([1, 1], abs=1e-4))


def test_the_command_shows_what_is_undecided():
    job = ["roots", "tan(x)", "-b", "x=1:4"]
    assert "undecided    [1.5707" in cli(*job).stdout
    assert len(cli_json(*job)["undecided"]) == 1

"""Poisson's likelihood. The figures are those of statsmodels' GLM."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cenote
from cenote.problems.losses import deviance
from tests.fitting.data import COUNTS

MODEL = "n = exp(a + b*t)"


@pytest.mark.parametrize(
    "model", [MODEL, lambda t, a, b: np.exp(a + b * t)], ids=["formula", "function"]
)
def test_the_fit_is_a_generalized_linear_models(model):
    data = [COUNTS] if model is MODEL else [*COUNTS.values(), [1, 0]]
    result = cenote.curve_fit(model, *data, loss="poisson")
    assert result.x == pytest.approx([3.73126856, -0.41508636])
    assert result.stderr == pytest.approx([0.11920762, 0.04167793], rel=1e-4)
    assert (result.fun, result.aic, result.bic) == pytest.approx((8.998077, 50.241447, 51.21126))
    assert result.confidence_intervals[1] == pytest.approx([-0.4967736, -0.33339912], rel=1e-4)


def test_the_profile_and_the_band():
    result = cenote.curve_fit(MODEL, COUNTS, loss="poisson", profile=True)
    assert result.confidence_intervals[1] == pytest.approx([-0.500659, -0.336939], rel=1e-5)
    assert np.ptp(result.band(t=3.5)) == pytest.approx(2 * 1.959964 * 1.107209, rel=1e-5)
    assert result.band(t=3.5, scatter=True) == (4, 17)


@given(st.lists(st.tuples(st.floats(1e-3, 1e4), st.integers(0, 10_000)), min_size=1, max_size=5))
def test_the_deviance_is_twice_the_log_likelihood_that_is_lost(pairs):
    means, counts = np.array(pairs).T
    lost = stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, means)
    with np.errstate(all="ignore"):
        found = deviance(means, counts)
    assert found.value == pytest.approx(2 * lost.sum(), abs=1e-7)
    assert found.pulls == pytest.approx(1 - counts / means)


def test_a_background_that_is_absent_ends_at_a_mean_of_zero():
    table = {"t": np.arange(10), "n": [0, 0, 0, 0, 9, 12, 0, 0, 0, 0]}
    result = cenote.curve_fit("n = b + a*where(abs(t - 4.5) < 1, 1, 0)", table, loss="poisson")
    assert result.params == pytest.approx({"a": 10.5, "b": 0}, abs=1e-4)


def test_each_group_has_its_mean():
    table = {"n": [1, 3, 2, 20, 30, 25], "t": np.ones(6), "site": list("aaabbb")}
    result = cenote.curve_fit("n = rate*t", table, by="site", loss="poisson")
    assert result.params == pytest.approx({"rate[a]": 2, "rate[b]": 25})
    assert result.stderr == pytest.approx(np.sqrt([2 / 3, 25 / 3]))


def test_counts_that_scatter_too_much_or_are_not_whole_get_a_note():
    assert "scatter 2.4 times" in cenote.curve_fit("n = a + b*t", COUNTS, loss="poisson").notes[0]
    halves = COUNTS | {"n": COUNTS["n"] / 2}
    assert "not always whole" in cenote.curve_fit(MODEL, halves, loss="poisson").notes[0]


@pytest.mark.parametrize(
    ("shift", "sigma", "complaint"), [(-1, None, "n is -1 at position 7"), (0, 1, "own errors")]
)
def test_what_is_no_count_is_refused(shift, sigma, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.curve_fit(MODEL, COUNTS | {"n": COUNTS["n"] + shift}, loss="poisson", sigma=sigma)


def test_a_background_of_no_counts_gets_a_note_unless_it_has_a_bound():
    table = {"E": np.arange(15), "N": [0, 0, 0, 0, 0, 4, 21, 38, 25, 6, 0, 0, 0, 0, 0]}
    for bounds, is_noted in (({}, True), ({"bg": (0, 9)}, False)):
        fit = cenote.curve_fit("N = A*gauss(E, mu, s) + bg", table, loss="poisson", bounds=bounds)
        assert any("held at 0" in note for note in fit.notes) == is_noted

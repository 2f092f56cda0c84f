"""Profile intervals, derived quantities and the criteria. The figures are lmfit's."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from tests.fitting.data import DECAY, DOSES, INHIBITION, SIGNAL, TIMES
from tests.support import assert_same_result, cli, cli_json, write

MODEL = "y = a*exp(-k*t) + c"
LIMITS = {"a": (8.720517, 9.540091), "c": (0.709964, 1.290721), "k": (0.317000, 0.402912)}


def residuals(a, c, k):
    return a * np.exp(-k * TIMES) + c - SIGNAL


def limits(result):
    return dict(zip(result.variables, map(tuple, result.confidence_intervals), strict=True))


def test_a_bent_model_suggests_the_profile_which_is_lmfits():
    plain = cenote.curve_fit(INHIBITION, DOSES)
    assert limits(plain)["ic50"] == pytest.approx((-1.3, 119.9), abs=0.1)
    assert "--profile" in plain.notes[0]
    profiled = cenote.curve_fit(INHIBITION, DOSES, profile=True)
    assert limits(profiled)["ic50"] == pytest.approx((22.1357, 278.99), rel=2e-4)
    assert (profiled.notes, profiled.stderr) == ([], pytest.approx(plain.stderr))
    assert cenote.curve_fit(MODEL, DECAY).notes == []


@pytest.mark.parametrize("profile", [False, True])
def test_no_interval_crosses_a_bound(profile):
    result = cenote.curve_fit(
        INHIBITION, DOSES, bounds={"ic50": (0, 100), "b": (0, None)}, profile=profile
    )
    assert limits(result)["ic50"] == (pytest.approx(22.1357, rel=1e-4) if profile else 0, 100)
    assert any("open above as far as its bound" in note for note in result.notes) == profile


def test_a_side_that_the_data_leave_open_is_infinite():
    table = {"c": [1, 2, 4, 8, 16], "y": [1.1, 1.9, 4.2, 7.6, 15.2]}
    result = cenote.curve_fit("y = v*c/(k + c)", table, bounds={"k": (0, None)}, profile=True)
    low, high = limits(result)["k"]
    assert (0 < low < result.params["k"], high) == (True, math.inf)
    assert "is open above" in result.notes[0]


def test_a_profile_reaches_a_bound_at_which_the_model_is_singular():
    table = {"t": TIMES[:8], "y": [9.52, 7.44, 6.7, 6.03, 5.62, 4.36, 3.45, 2.92]}  # nearly a line
    found = limits(cenote.curve_fit(MODEL, table, bounds={"k": (0, None)}, profile=True))
    assert (found["k"][0], found["a"][1], found["c"][0]) == (0, math.inf, -math.inf)


@pytest.mark.parametrize("kind", ["formula", "residuals"])
def test_the_profile_and_the_criteria_are_lmfits(kind):
    if kind == "formula":
        result = cenote.curve_fit(MODEL, DECAY, profile=True)
    else:
        bounds = {"a": (1, 20), "c": (-5, 5), "k": (0.01, 3)}
        result = cenote.least_squares(residuals, bounds, profile=True)
    assert limits(result) == {name: pytest.approx(at, rel=1e-3) for name, at in LIMITS.items()}
    assert (result.aic, result.bic) == pytest.approx((-37.796006, -36.341286))
    assert result.params_stderr["k"] == pytest.approx(0.0185503, rel=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.booleans())
def test_a_linear_model_has_the_same_intervals_either_way(seed, absolute):
    table = {"t": TIMES, "y": np.random.default_rng(seed).standard_normal(12)}
    plain, profiled = (
        cenote.curve_fit(
            "y = a + b*t + c*t^2", table, sigma=0.5, absolute_sigma=absolute, profile=profile
        ).confidence_intervals
        for profile in (False, True)
    )
    assert profiled == pytest.approx(plain, abs=1e-5)


def test_a_profile_that_the_budget_cuts_says_so_and_resumes():
    job = {"bounds": {"a": (1, 20), "c": (-5, 5), "k": (0.01, 3)}, "profile": True}
    cut = cenote.least_squares(residuals, **job, max_evals=50, checkpoint="fit.cenote")
    assert any("is not finished" in note for note in cut.notes)
    resumed = cenote.least_squares(residuals, **job, max_evals=300, checkpoint="fit.cenote")
    assert_same_result(resumed, cenote.least_squares(residuals, **job, max_evals=300))
    assert limits(resumed)["k"] == pytest.approx(LIMITS["k"], rel=1e-3)


def test_derived_quantities_have_lmfits_errors():
    derived = {"half": "log(2)/k", "area": "a/k"}
    found = cenote.curve_fit(MODEL, DECAY, derived=derived).derived
    assert (found["half"].value, found["half"].stderr) == pytest.approx((1.933695, 0.100069), 1e-5)
    assert (found["area"].value, found["area"].stderr) == pytest.approx((25.47082, 1.438706), 1e-5)
    assert np.ptp(found["area"].interval) == pytest.approx(2 * 2.262157 * 1.438706, 1e-5)
    profiled = cenote.curve_fit(MODEL, DECAY, derived=derived, profile=True)
    assert profiled.notes[0].startswith("the interval of area is symmetric")
    half = profiled.derived["half"]
    assert half.interval == pytest.approx(math.log(2) / np.array(LIMITS["k"][::-1]), 1e-5)


def test_a_finished_fit_is_given_a_profile_and_a_quantity():
    write("d.csv", "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(TIMES, SIGNAL, strict=True)))
    cli("fit", MODEL, "d.csv", "--checkpoint", "fit.cenote")
    cli("resume", "fit", "--profile", "--derive", "tau = 1/k")
    shown = cli_json("show", "fit")
    assert shown["confidence_intervals"][2] == pytest.approx(LIMITS["k"], 1e-5)
    assert shown["derived"]["tau"]["interval"][0] == pytest.approx(1 / LIMITS["k"][1], 1e-5)
    assert {"aic", "aicc", "bic", "params_stderr"} < shown.keys()


def test_the_command_trusts_residuals_that_are_scaled():
    write("m.py", "def f(a): return [(a - 1) / 0.1, (a - 3) / 0.1]")
    words = ("least-squares", "m.py:f", "-b", "a=0:5")
    assert cli_json(*words)["stderr"] == pytest.approx([1])
    assert cli_json(*words, "--absolute-sigma")["stderr"] == pytest.approx([0.1 / 2**0.5])


def test_bands_with_weights_are_statsmodels():
    result = cenote.curve_fit("y = a*t^2 + b*t + c", DECAY, sigma="0.1 + 0.02*y")
    assert result.stderr == pytest.approx([0.01204139, 0.15544866, 0.45504512])
    assert result.band(t=3.5) == pytest.approx((3.68437967, 4.45957645))
    assert result.band(t=3.5, scatter=True, sigma=0.2) == pytest.approx((2.86512355, 5.27883257))
    own = 0.1 + 0.02 * result.predict(t=3.5)
    assert result.band(t=3.5, scatter=True) == result.band(t=3.5, scatter=True, sigma=own)
    with pytest.raises(cenote.InputError, match="give that of a new measurement"):
        cenote.curve_fit("y = a*t + c", DECAY, sigma="s").band(t=3.5, scatter=True)


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"profile": True, "loss": "huber"}, "needs a likelihood"),
        ({"profile": True, "method": "bfgs"}, "needs a descent"),
        ({"derived": {"tau": "1/kk"}}, "uses kk, which is no parameter"),
        ({"derived": {"k": "1/k"}}, "no parameter's name"),
        ({"derived": "1/k"}, "must map"),
        ({"sigma": "sqrt(5 - t)"}, "not defined at position 6"),
        ({"sigma": "0.1*t"}, "sigma is 0 at position 0"),
    ],
)
def test_what_cannot_be_used_is_named(keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.curve_fit(MODEL, DECAY, **keywords)

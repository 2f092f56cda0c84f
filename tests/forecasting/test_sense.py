"""Forecasts that a planner can pass on."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.forecasting.initial_states import build_model
from cenote.forecasting.theta import drifting
from cenote.forecasting.winters import fitted_alone, smooth, weight_row
from tests.support import COOKWARE, ROOT, cli


def of(name, **keywords):
    frame = pd.read_csv(ROOT / "tests/tables/samples" / f"{name}.csv")
    (fit,) = cenote.forecast(frame, **keywords).values()
    return fit


def seasonal(cycles, seed=0):
    times = np.arange(12 * cycles)
    return (
        200 + 50 * np.sin(times * np.pi / 6) + np.random.default_rng(seed).normal(0, 4, len(times))
    )


def test_the_samples_get_sensible_forecasts():
    assert of("noisy_mul_damped", season="mul", trend="damped").forecast.max() < 1.5 * 442
    assert of("declining_sales").lower.min() == 0
    assert of("level_shift").forecast.max() == pytest.approx(555, abs=10)
    assert (np.diff(of("rising_flat").forecast, prepend=1980) > 0).all()
    assert "too short for a season" in of("short_18").notes[0]
    fit = of("outlier_last")
    assert (fit.forecast.max() < 330, "1975 at 2023-12-01" in fit.notes[0]) == (True, True)
    fit = of("two_seasons")
    assert (fit.period, len(fit.forecast), fit.forecast.max() < 70) == (168, 24, True)
    assert cenote.forecast(pd.read_csv(COOKWARE).sales, 12).lower.min() > 0


@pytest.mark.parametrize("slope", [0, 0.4, -0.4])
def test_a_trend_does_not_pass_for_a_weekly_pattern(slope):
    hours = np.arange(24 * 40)
    load = 500 + slope * hours + 40 * np.sin(hours * np.pi / 12)
    load += np.random.default_rng(0).normal(0, 6, len(hours))
    times = pd.date_range("2024-01-01", periods=len(hours), freq="60min")
    assert cenote.forecast(pd.Series(load, times)).period == 24


@pytest.mark.parametrize("cycles", [2, 3, 5])
@pytest.mark.parametrize("row", [0, 7, -5, -2, -1])
@pytest.mark.parametrize("factor", [10, 0])
def test_one_typo_anywhere_changes_little_and_is_named(cycles, row, factor):
    values = seasonal(cycles)
    values[row] *= factor
    fit = cenote.forecast(values, 12)
    assert fit.forecast == pytest.approx(seasonal(1), abs=30)
    assert "outlier" in fit.notes[0]


def test_a_peak_that_comes_every_year_is_no_outlier():
    fit = cenote.forecast(seasonal(3) * np.tile([1] * 11 + [6], 3), 12)
    assert (fit.forecast[-1] > 900, fit.notes) == (True, [])


def test_a_series_that_is_mostly_zero_gets_its_rate():
    many = np.random.default_rng(0).poisson(0.3, (50, 120))
    fits = cenote.forecast(dict(enumerate(many)), horizon=9).values()
    assert np.abs(np.array([fit.forecast for fit in fits]) - 0.3).mean() < 0.06
    assert all(fit.lower.max() == 0 and fit.upper.min() >= 1 for fit in fits)


@settings(max_examples=150)
@given(
    values=st.lists(st.floats(0.01, 1000), min_size=8, max_size=60).map(np.array),
    trend=st.sampled_from([None, "add", "damped"]),
    season=st.sampled_from([None, "add", "mul"]),
    weights=st.dictionaries(st.sampled_from(["level", "season", "trend"]), st.floats(0, 1)),
)
def test_no_setting_explodes_or_goes_negative(values, trend, season, weights):
    try:
        fit = cenote.forecast(values, 4, trend=trend, season=season, weights=weights)
    except cenote.InputError as error:
        assert "unstable" in str(error)
    else:
        assert (fit.lower >= 0).all() and (fit.lower <= fit.forecast).all()
        assert (fit.forecast <= np.minimum(fit.upper, 10 * values.max())).all()


def test_theta_continues_a_line_and_its_plain_recursion_is_the_batched_one():
    line = build_model(3.0 + 2 * np.arange(30), "none", "none", 1, None)
    assert next(drifting(line, 3)).forecast == pytest.approx([63, 65, 67], abs=0.05)
    model = build_model(seasonal(3), "damped", "mul", 12, None)
    weights = {"level": 0.3, "season": 0.2, "trend": 0.1, "damping": 0.9}
    batched = smooth([model], np.array([[weight_row(weights)]]), keep=True).predictions[:, 0]
    assert fitted_alone(model, weights) == pytest.approx(batched)


def test_a_long_series_is_fitted_on_its_latest_rows():
    times = pd.date_range("2010-01-01", periods=105_000, freq="h")
    fit = cenote.forecast(pd.Series(50.0 + times.hour, times), trend="none")
    assert fit.forecast == pytest.approx(50 + np.arange(24))
    assert fit.fitted == pytest.approx(fit.observed)


def test_the_command_that_began_a_job_of_format_1_opens_it():
    shutil.copy(ROOT / "tests/released/0.1.0/jobs/forecast.cenote", "job")
    words = ["--period", 12, "--horizon", 3, "--holdout", 6, "--checkpoint", "job"]
    assert "847.06" in cli("forecast", COOKWARE, *words).stdout


def test_a_method_that_needs_residuals_is_refused():
    with pytest.raises(cenote.InputError, match="cannot search weights"):
        cenote.forecast([1, 3, 2, 4, 3, 5], method="levenberg-marquardt")

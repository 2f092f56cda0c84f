import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.forecasting.initial_states import build_model
from cenote.forecasting.winters import sums_of_squares
from tests.support import COOKWARE, cli, cli_json, write

SALES = np.loadtxt(COOKWARE, delimiter=",", skiprows=1)[:, 1]
PAPERS = {"period": 12, "warmup": 36, "trend": "add", "season": "mul"}
BEST = {"level": 0.0947, "season": 0.7289, "trend": 0.2853}


def noisy(seed, rows=48, slope=0.5, swing=0.2, noise=2.0):
    times = np.arange(rows)
    shape = (100 + slope * times) * (1 + swing * np.sin(times * np.pi / 2 + 1))
    return shape + np.random.default_rng(seed).normal(0, noise, rows)


def test_the_papers_series_from_the_command_line():
    fit = cli_json("forecast", COOKWARE, *(f"--{name}={value}" for name, value in PAPERS.items()))
    assert fit["error_sd"] == pytest.approx(466.82, abs=0.005)
    assert fit["weights"] == pytest.approx(BEST, abs=5e-5)


@pytest.mark.parametrize(
    ("weights", "error"), [((0.2, 0.2, 0.2), 587.6057), ((0.2, 0.4, 0.6), 704.6158)]
)
def test_fixed_weights_give_the_texts_errors(weights, error):
    fit = cenote.forecast(SALES, **PAPERS, weights=dict(zip(BEST, weights, strict=True)))
    assert fit.error_sd == pytest.approx(error, abs=1e-4)


@pytest.mark.parametrize("method", ["dfp", "grid", "coordinate"])
def test_the_papers_comparison_of_methods_can_be_repeated(method):
    assert cenote.forecast(SALES, **PAPERS, method=method).error_sd == pytest.approx(
        466.82, abs=0.01
    )


def test_some_weights_can_be_fixed():
    fit = cenote.forecast(SALES, **PAPERS, weights={"level": 0.0947})
    assert fit.weights == pytest.approx(BEST, abs=1e-3)


@pytest.mark.parametrize("season", ["add", "mul"])
def test_a_whole_period_ahead_uses_the_newest_factor(season):
    values = [10, 20, 30, 40] * 4 + [10, 20, 30, 80]
    fit = cenote.forecast(
        values, 4, 8, trend="none", season=season, weights={"level": 0, "season": 1}
    )
    assert fit.forecast == pytest.approx([10, 20, 30, 80] * 2)


@settings(max_examples=40)
@given(
    values=st.lists(st.floats(1, 1000), min_size=9, max_size=40).map(np.array),
    season=st.sampled_from(["add", "mul"]),
)
def test_the_fit_is_no_worse_than_a_grid_of_weights(values, season):
    fit = cenote.forecast(values, 4, trend="add", season=season)
    grid = np.array(list(itertools.product(*[np.linspace(0, 1, 21)] * 3, [1.0])))
    (squares,) = sums_of_squares([build_model(values, "add", season, 4, None)], [grid])
    assert np.sum((values - fit.fitted) ** 2) <= np.nanmin(squares) * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize(
    ("shape", "has_trend", "has_season"),
    [
        ({"slope": 3}, True, True),
        ({"slope": 0}, False, True),
        ({"slope": 3, "swing": 0}, True, False),
        ({"slope": 0, "swing": 0}, False, False),
    ],
)
def test_the_form_is_chosen_from_the_data_and_said(shape, has_trend, has_season):
    fits = cenote.forecast({seed: noisy(seed, **shape) for seed in range(40)}, period=4)
    forms = [(fit.trend != "none", fit.season != "none") for fit in fits.values()]
    assert forms.count((has_trend, has_season)) >= 30
    assert "chosen from the data" in repr(fits[0])


def test_intervals_cover_about_as_often_as_they_claim():
    walks = 100 + np.random.default_rng(0).normal(size=(300, 66)).cumsum(axis=1)
    fits = cenote.forecast(dict(enumerate(walks[:, :60])), horizon=6, coverage=0.8)
    inside = [
        (f.lower < w[60:]) & (w[60:] < f.upper) for f, w in zip(fits.values(), walks, strict=True)
    ]
    assert np.mean(inside) == pytest.approx(0.8, abs=0.05)


def test_a_holdout_is_scored_beside_the_seasonal_naive_forecast():
    scores = cenote.forecast(SALES, 12, holdout=12).holdout
    blind = cenote.forecast(SALES[:-12], 12).forecast
    assert scores["mae"] == pytest.approx(np.abs(blind - SALES[-12:]).mean())
    assert scores["naive_mae"] == pytest.approx(np.abs(SALES[-24:-12] - SALES[-12:]).mean())


def test_missing_values_are_carried_over_and_reported():
    values = [10, 20, 30, 40] * 6
    values[9] = values[-1] = None
    fit = cenote.forecast(values, 4, season="add")
    assert fit.forecast == pytest.approx([10, 20, 30, 40], abs=0.1)
    assert "2 missing values" in fit.notes[0]


@pytest.mark.parametrize(
    ("values", "keywords", "complaint"),
    [
        ([1, 2, 3, 4], {"period": 4, "season": "add"}, "needs at least 8 rows"),
        ([5, 4, 0, 2] * 3, {"period": 4, "season": "mul"}, "row 3 is 0"),
        ([1, 2, np.inf, 4, 5], {}, "row 3 is inf"),
        (SALES, {"season": "mul"}, "needs a period"),
        (SALES, {"trend": "linear"}, "one of none, add, damped"),
        (SALES, {"weights": {"alpha": 0.1}}, "unknown weight 'alpha'"),
        (SALES, {"horizon": 10**9}, "from 1 to 10,000"),
        ("sales.csv", {}, "use the command"),
    ],
)
def test_what_cannot_be_forecast_is_explained(values, keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.forecast(values, **keywords)


def test_one_bad_series_does_not_stop_the_others():
    rows = [f"good,{t},{v}" for t, v in enumerate(noisy(0))] + [f"short,{t},1" for t in range(3)]
    write("long.csv", "\n".join(["id,t,y", *rows, *(f"=flat,{t},7" for t in range(20))]))
    good, short, flat = cli_json("forecast", "long.csv", "--period", 4, "--output", "out.csv")[
        "series"
    ]
    assert good["success"]
    assert flat["forecast"] == flat["upper"] == [7] * 4
    assert "it has 3 values" in short["message"]
    assert Path("out.csv").read_text().splitlines()[-1] == "'=flat,23,7.0,7.0,7.0"


def test_a_series_is_fitted_alike_alone_and_in_company():
    many = {seed: noisy(seed, rows=30 + seed) for seed in range(5)}
    for seed, fit in cenote.forecast(many, period=4).items():
        assert np.array_equal(fit.forecast, cenote.forecast(many[seed], period=4).forecast)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_does_not_matter(scale):
    assert cenote.forecast(scale * SALES, 12).forecast / scale == pytest.approx(
        cenote.forecast(SALES, 12).forecast, rel=1e-4
    )


@pytest.mark.parametrize(
    ("index", "period", "first"),
    [
        (pd.date_range("2020-01-01", periods=48, freq="MS"), 12, "2024-01-01"),
        (pd.date_range("2020-01-31", periods=48, freq="ME"), 12, "2024-01-31"),
        (pd.period_range("2010Q1", periods=48, freq="Q"), 4, "2022-01-01"),
        (pd.date_range("2024-01-01", periods=48, freq="B"), 5, "2024-03-07"),
        (pd.date_range("2024-01-01", periods=48, freq="h"), 24, "2024-01-03 00:00:00"),
    ],
)
def test_a_pandas_series_brings_its_dates(index, period, first):
    fit = cenote.forecast(pd.Series(noisy(0), index))
    assert (fit.period, fit.dates[0]) == (period, first)


def test_a_batch_that_is_cut_off_refits_no_finished_series():
    many, job = {seed: noisy(seed, 24) for seed in range(300)}, {"period": 4, "trend": "none"}
    unbroken = cenote.forecast(many, **job, checkpoint="job", workers=2)
    whole = Path("job").read_bytes()
    Path("job").write_bytes(whole[:-9000])  # as a kill leaves it
    waiting = [name for name, fit in cenote.load("job").items() if not fit.success]
    resumed = cenote.resume("job")
    assert 0 < len(waiting) < 100
    assert Path("job").stat().st_size < len(whole) + 200
    assert all(np.array_equal(resumed[str(key)].upper, fit.upper) for key, fit in unbroken.items())
    with pytest.raises(cenote.JobFileError, match="the data changed"):
        cenote.forecast({**many, 0: noisy(1, 24)}, **job, checkpoint="job")


def test_standard_input_gives_the_files_result():
    assert (
        cli("forecast", "-", input=COOKWARE.read_text()).stdout == cli("forecast", COOKWARE).stdout
    )


def test_a_data_frame_may_have_its_dates_in_a_column():
    frame = pd.DataFrame({"month": pd.date_range("2020-01", periods=84, freq="MS"), "sales": SALES})
    assert {name: fit.period for name, fit in cenote.forecast(frame).items()} == {"sales": 12}


@pytest.mark.parametrize(
    ("rows", "coverage", "quantile"),
    [(4, 0.95, 4.302653), (4, 0.99, 9.924843), (5, 0.95, 3.182446), (12, 0.8, 1.372184)],
)
def test_a_short_series_gets_students_interval(rows, coverage, quantile):
    fit = cenote.forecast(noisy(0, 24)[:rows], trend="none", season="none", coverage=coverage)
    deviation = np.sqrt(np.sum((fit.observed - fit.fitted) ** 2) / (rows - 2))
    assert (fit.upper[0] - fit.forecast[0]) / deviation == pytest.approx(quantile)

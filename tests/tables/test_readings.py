"""Where time runs, which columns form it, and its step. The samples hold invented numbers."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.tables import read_series
from cenote.tables.hints import Hints
from tests.support import cli, cli_json, write

SAMPLES = Path(__file__).parent / "samples"
MONTHS = pd.date_range("2020-01", periods=36, freq="MS")
VALUES = [100.0 + 3 * n + 17 * (n % 5) for n in range(36)]


def sample(name, **hints):
    return read_series(next(SAMPLES.glob(f"{name}.*")), Hints.checked(**hints))


def typed(header, rows, **hints):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    return read_series(Path(write("table.csv", "\n".join(lines))), Hints.checked(**hints))


def shape_of(contents):
    first = contents.series[0]
    count = len(first.values)
    return len(contents.series), count, first.calendar.period, first.calendar.label(count)


@pytest.mark.parametrize(
    ("name", "shape"),
    {
        "m5_wide": (6, 28, 7, "29"),
        "weeks_wide": (6, 20, 52, "21"),
        "dst_spring_offsets": (1, 264, 24, "2024-04-06 00:00:00+02:00"),
        "decimal_year": (1, 48, 12, "2023-01-01"),
        "epoch_seconds": (1, 60, 7, "2024-03-01"),
        "yyyyww": (1, 182, 52, "2022-07-04"),
        "fiscal_span": (1, 11, 1, "2012"),
        "year_month_short": (1, 48, 12, "49"),
        "month_by_year": (1, 60, 12, "2024-01-01"),
        "year_by_month_with_annual": (1, 60, 12, "2024-01-01"),
        "date_and_time_columns": (1, 96, 24, "2024-03-08 00:00:00"),
        "yfinance_3_headers": (2, 25, 5, "2024-02-05"),
        "opening_hours_14": (1, 112, 14, "2024-03-12 07:00:00"),
        "dst_autumn_naive": (1, 168, 24, "2024-10-30 00:00:00"),
        "daily_london_midnight_in_utc": (1, 45, 7, "2024-04-15"),
        "weekly_holiday_shift": (1, 40, 52, "2024-03-07"),
        "logger_jitter": (1, 96, 24, "2024-03-08 00:00:00"),
        "opening_hours": (1, 96, 8, "2024-03-16 09:00:00"),
        "semi_monthly": (1, 48, 24, "2024-01-01"),
        "ons_mixed": (1, 36, 12, "2024-01-01"),
        "retail_week53": (1, 157, 52, "2024-01-08"),
        "yyyy_dot_mm": (1, 36, 12, "2024-01-01"),
        "eurostat": (2, 36, 12, "2024-01-01"),
        "google_trends_lt1": (1, 30, 52, "2024-08-04"),
        "nasa_stars": (1, 50, 12, "2023-03-01"),
    }.items(),
)
def test_each_sample_has_its_series_length_period_and_next_time(name, shape):
    contents = sample(name)
    assert shape_of(contents) == shape
    assert not np.isnan(contents.series[0].values).any()


def test_names_marks_and_codes():
    assert [e.name for e in sample("yfinance_3_headers").series] == ["Close / XYZ", "Volume / XYZ"]
    assert 172.0 in np.concatenate([each.values for each in sample("eurostat").series])
    assert "'<1' were read as half" in sample("google_trends_lt1").notes[-1]
    (series,) = sample("sentinel").series
    assert (np.nanmin(series.values) > 0, series.notes[0][:6]) == (True, "-99.99")
    assert shape_of(sample("ons_mixed", step="quarter")) == (1, 12, 4, "2024-01-01")


def test_absent_days_and_transactions_name_their_flags():
    assert "--absent zero" in sample("days_without_sales_omitted").series[0].notes[0]
    assert np.sum(sample("days_without_sales_omitted", absent="zero").series[0].values == 0) == 29
    with pytest.raises(cenote.InputError, match="--aggregate sum"):
        sample("transactions")
    total = pd.read_csv(SAMPLES / "transactions.csv").quantity.sum()
    for step, count in ((None, 21), ("week", 3)):
        many = sample("transactions", aggregate="sum", column="quantity", step=step).series
        assert [(each.name, len(each.values)) for each in many] == [("tea", count), ("cake", count)]
        assert sum(each.values.sum() for each in many) == total


def test_sales_at_any_time_of_day_are_summed_by_day():
    times = [datetime(2024, 1, 1, 9) + timedelta(seconds=n * n * 97 + 5003 * n) for n in range(80)]
    (series,) = typed("when,amount", [(each, 2) for each in times], aggregate="sum").series
    assert (series.calendar.pace, series.values.sum()) == ("every day", 160)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("year,month,day,hour", "{0.year},{0.month},{0.day},{0.hour}"),
        ("date,hour", "{0:%d/%m/%Y},{1}"),
        ("Date,Time", "{0:%d %b %Y},{0:%I:%M %p}"),
        ("timestamp", "{2}000"),
        ("datetime", "{0:%Y%m%d%H}"),
        ("at", "{0:%Y%m%dT%H:%M}Z"),
        ("at", '"{0:%b %d, %Y %I:%M:%S %p}"'),
    ],
)
def test_hours_are_found_in_any_parts(header, cells):
    times = pd.date_range("2024-03-11", periods=96, freq="h")
    rows = [
        (cells.format(t, t.hour + 1, int(t.timestamp())), 7.5 + n % 9) for n, t in enumerate(times)
    ]
    assert shape_of(typed(f"{header},load", rows)) == (1, 96, 24, "2024-03-15 00:00:00")


@pytest.mark.parametrize("form", ["Sales %b %Y", "X%Y.%m", "%Y%m", "units_%Y_%m", "%b-%y (EUR)"])
def test_the_periods_of_a_header_may_have_words_around_them(form):
    header = ",".join(["item", *MONTHS.strftime(form), "Total"])
    contents = typed(header, [("pots", *VALUES, 1), ("pans", *VALUES[::-1], 2)])
    assert shape_of(contents) == (2, 36, 12, "2023-01-01")


def test_numbered_series_are_not_taken_for_periods():
    rows = [(n, *(100 * shop + n % 7 for shop in range(1, 7))) for n in range(1, 31)]
    names = ",".join(f"m{n}" for n in range(1, 7))
    assert shape_of(typed(f",{names}", rows))[:2] == (6, 30)
    assert shape_of(typed(names, [row[1:] for row in rows]))[:2] == (6, 30)


def test_a_close_call_names_both_ways_and_their_flags():
    rows = [
        (name, *(size + n for n in range(4)))
        for size, name in zip(VALUES[::6], "abcdef", strict=True)
    ]
    with pytest.raises(cenote.InputError, match=r"--time-runs down.*--time-runs across"):
        typed("shop,spring,summer,autumn,winter", rows)
    assert shape_of(typed("shop,spring,summer,autumn,winter", rows, time_runs="across"))[:2] == (
        6,
        4,
    )


@settings(max_examples=60)
@given(
    freq=st.sampled_from(["15min", "h", "D", "B", "W-WED", "SMS", "MS", "ME", "QS", "YS"]),
    start=st.dates(datetime(1990, 1, 1).date(), datetime(2030, 1, 1).date()),
    gaps=st.sets(st.integers(2, 37), max_size=3),
)
def test_a_calendar_is_continued_as_pandas_does(freq, start, gaps):
    times = pd.date_range(start, periods=43, freq=freq)
    series = pd.Series(np.arange(40.0), times[:40]).drop(times[list(gaps)])
    fit = cenote.forecast(series, horizon=3, trend="none", season="none", weights={"level": 1})
    assert list(map(pd.Timestamp, fit.dates)) == list(times[40:])


def test_frames_and_indexes_are_read_as_files_are():
    expected, text = cenote.forecast(pd.Series(VALUES, MONTHS)), MONTHS.strftime("%Y-%m-%d")
    long = pd.DataFrame({"unique_id": [7] * 36 + [8] * 36, "ds": [*MONTHS] * 2, "y": VALUES * 2})
    fits = [
        cenote.forecast(pd.Series(VALUES, text)[::-1]),
        cenote.forecast(pd.Series(VALUES, pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]))),
        cenote.forecast(pd.DataFrame({"ds": text, "y": VALUES}))["y"],
        *map(cenote.forecast(long).get, (7, 8)),
        cenote.forecast(long.set_index(["unique_id", "ds"]).y)[8],
        cenote.forecast(long.pivot(index="unique_id", columns="ds", values="y"))[8],
    ]
    for fit in fits:
        assert (fit.dates, fit.forecast.tolist()) == (expected.dates, expected.forecast.tolist())


def test_a_frames_own_numbers_and_labels_stay_what_they_were():
    frame = pd.DataFrame({0: range(1, 37), 1: VALUES, 2: VALUES, 3: VALUES}).iloc[::2]
    assert {key: len(fit.observed) for key, fit in cenote.forecast(frame).items()} == dict.fromkeys(
        range(4), 18
    )


@pytest.mark.parametrize("end", ["2024-04-05 23:00", "2024-11-01 23:00"])
def test_a_zoned_index_keeps_its_local_peak_over_a_clock_change(end):
    times = pd.date_range(end=end, periods=300, freq="h", tz="Europe/Berlin")
    fit = cenote.forecast(pd.Series(10.0 + 5 * (times.hour == 18), times))
    assert fit.dates[fit.forecast.argmax()][11:16] == "18:00"


def test_the_output_says_how_the_table_was_read():
    said = "6 series by id; time runs across the header, from 1 to 28, in steps of 1"
    assert said in cli("forecast", SAMPLES / "m5_wide.csv", "--checkpoint", "job").stdout
    assert cli_json("show", "job")["series"][0]["reading"] == said


def test_a_warm_start_may_have_a_title():
    job = {"bounds": {"x": (0, 3), "y": (0, 3)}, "warm_start": SAMPLES / "warm_title.csv"}
    assert sum(cenote.minimize("(x-1)^2 + (y-2)^2", **job).history.run == -1) == 2


@pytest.mark.parametrize("prices", [[99.99, 109.99], [999, 1099, 1149], [49.99, 99.99], [799, 999]])
def test_prices_are_no_codes_for_missing(prices):
    values = np.repeat(prices, 6)
    write("prices.csv", "price\n" + "\n".join(map(str, values)))
    cli("forecast", "prices.csv", "--checkpoint", "job.cenote")
    assert cenote.load("job.cenote").observed.tolist() == values.tolist()


def test_a_day_of_zero_is_blamed_on_its_own_row():
    rows = [f"2024,3,{day * (day != 7)},{day % 5}" for day in range(1, 15)]
    write("days.csv", "\n".join(["year,month,day,units", *rows]))
    assert "row 8 " in cli("forecast", "days.csv", code=2).stderr


@pytest.mark.parametrize("header", ["decimal", "decimal date", "decimal_year"])
def test_the_date_again_as_a_decimal_is_no_series(header):
    rows = [
        (t.year, t.month, round(t.year + (t.month - 0.5) / 12, 3), value)
        for t, value in zip(MONTHS, VALUES, strict=True)
    ]
    assert [each.name for each in typed(f"year,month,{header},co2", rows).series] == ["co2"]


@pytest.mark.parametrize(
    "form",
    [
        "{:%Y-%m-%d}/{:%Y-%m-%d}",
        "{:%d/%m/%Y} - {:%d/%m/%Y}",
        "{:%m/%d/%Y}\u2013{:%m/%d/%Y}",
        "{:%d %b %Y} to {:%d %b %Y}",
    ],
)
def test_a_range_of_dates_is_named_for_its_first_day(form):
    weeks = pd.period_range("2024-01-01", periods=36, freq="W")
    cells = [form.format(week.start_time, week.end_time) for week in weeks]
    contents = typed("week,sales", zip(cells, VALUES, strict=True))
    assert shape_of(contents) == (1, 36, 52, "2024-09-09")


def test_a_refusal_of_uneven_dates_says_how_they_were_read():
    months = MONTHS.strftime("%Y%m").str.replace("202103", "202113")
    pd.DataFrame({"month": months, "sales": VALUES}).to_csv("sales.csv", index=False)
    assert "read as yyyyww; if that is wrong" in cli("forecast", "sales.csv", code=2).stderr

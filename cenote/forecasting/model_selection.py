"""Which forms of the model a series may take, and which of the fitted ones is best."""

import math

import numpy as np

from cenote.errors import InputError
from cenote.forecasting.initial_states import filled, seasonal_effects, seasonal_table
from cenote.forecasting.settings import Settings
from cenote.forecasting.winters import Model
from cenote.solvers.protocol import Array
from cenote.tables.series import Series

LEAST_ROWS = 4
_WEEKS = 12  # chosen: the latest that are compared
_WEEKLY_GAIN = 0.95  # chosen: of the daily squared error, which the week must get below
# One-step errors hardly see what a straight trend risks far ahead, so it must be clearly better.
_STRAIGHT_TREND_CAUTION = 8.0
# A season is tested at a nominal 5%. About one series in ten passes by chance, which does
# little harm, since weak effects are shrunk.
_NORMAL_QUANTILE = 1.645


def period_for(series: Series) -> int:
    """The calendar's; or the week, where that predicts a day better than other days do."""
    day, week = series.calendar.period, series.calendar.week
    if not week or week == day or np.count_nonzero(~np.isnan(series.values)) < 2 * week:
        return day
    values = filled(series.values)[-_WEEKS * week :]
    values = values / (np.abs(values).max() or 1.0)
    weeks = values[len(values) % week :].reshape(-1, week)
    levels = weeks.mean(axis=1)  # a trend would pass for a weekly pattern, so it goes too
    weeks = weeks - levels[:, None] - np.outer(np.gradient(levels), np.arange(week) / week - 0.5)

    def left_out_error(table: Array) -> float:
        return float(np.square(table - table.mean(axis=0)).mean()) / (1 - 1 / len(table)) ** 2

    return (
        week
        if left_out_error(weeks) < _WEEKLY_GAIN * left_out_error(weeks.reshape(-1, day))
        else day
    )


def require_rows(series: Series, settings: Settings) -> None:
    values, warmup = series.values, settings.warmup
    known = int(np.count_nonzero(~np.isnan(values)))
    if known < LEAST_ROWS and (settings.season in (None, "none") or not known):
        raise InputError(f"it has {known} values, but a forecast needs at least {LEAST_ROWS} rows")
    if warmup is not None and np.count_nonzero(~np.isnan(values[warmup:])) < 2:
        raise InputError(
            f"it has {known} values, but a warm-up of {warmup} needs at least {warmup + 2} rows. "
            "Shorten the warm-up"
        )


def require_positive(series: Series) -> None:
    for row in np.flatnonzero(series.values <= 0)[:1]:
        raise InputError(
            f"{series.place(row)} is {series.values[row]:g}, but a multiplicative season needs "
            "positive values. Use --season add, or leave that value out"
        )


def candidates(series: Series, settings: Settings, period: int) -> list[tuple[str, str]]:
    """The pairs of trend and season to fit. Raises if the series allows none."""
    season = _season(series, settings, period, int(np.count_nonzero(~np.isnan(series.values))))
    trends = [settings.trend] if settings.trend else ["none", "add", "damped"]
    if not settings.trend and {"trend", "damping"} & set(settings.weights):
        trends = ["damped"] if "damping" in settings.weights else ["add"]
    return [(trend, season) for trend in trends]


def _season(series: Series, settings: Settings, period: int, known: int) -> str:
    values, demanded = series.values, settings.season
    if demanded == "none":
        return demanded
    obstacle = None
    if period < 2:
        obstacle = "a season needs a period, and no dates give one. Give it, as in --period 12"
    elif known < 2 * period:
        obstacle = (
            f"it has {known} values, but a season of period {period} needs at least "
            f"{2 * period} rows. Give more rows, or --season none"
        )
    elif settings.warmup is not None and settings.warmup < 2 * period:
        obstacle = f"a season of period {period} needs a warm-up of at least {2 * period} rows"
    insisted = demanded or "season" in settings.weights
    if obstacle and insisted:
        raise InputError(obstacle)
    if obstacle or demanded:
        return demanded or "none"
    scale = float(np.nanmax(np.abs(values))) or 1.0
    kinds = ["add"] if (values <= 0).any() else ["mul", "add"]
    tests = {kind: seasonal_effects(seasonal_table(values / scale, kind, period)) for kind in kinds}
    # Seasons tend to grow with the level, so an additive one must be clearly better.
    season = max(kinds, key=lambda kind: tests[kind][1] * (1.1 if kind == "mul" else 1.0))
    effects, ratio, freedom = tests[season]
    if freedom < 2:  # two cycles leave no noise to test against, so they are compared directly
        cycles = np.diff(values)[: 2 * period - 1]
        first, second = (
            np.nan_to_num(cycles[: period - 1] / scale),
            np.nan_to_num(cycles[period:] / scale),
        )
        real = (
            np.square(first - second).sum()
            < 0.25 * np.square(first + second - (first + second).mean()).sum()
        )
    else:
        real = _is_significant(ratio, period - 1, freedom)
    return season if insisted or (real and np.abs(effects).max() > 1e-12) else "none"


def _is_significant(ratio: float, between: int, within: int) -> bool:
    """The F test, by Paulson's normal approximation."""
    first, second, root = 2 / (9 * between), 2 / (9 * within), min(ratio, 1e12) ** (1 / 3)
    score = ((1 - second) * root - (1 - first)) / math.sqrt(first + second * root * root)
    return bool(score > _NORMAL_QUANTILE)


def parameters(model: Model) -> int:
    """How many numbers were estimated from the scored rows."""
    states = 1 + (model.trend != "none") + len(model.start.factors) - 1
    return len(model.weight_names) + states * (not model.warmup)


def information(model: Model, squares: float) -> float:
    """Akaike's criterion with the correction for short series; lower is better."""
    count = model.scored
    size = len(model.weight_names) + (model.trend != "none") + 2
    correction = 2 * size * (size + 1) / max(count - size - 1, 0.5)
    caution = _STRAIGHT_TREND_CAUTION * (model.trend == "add")
    return count * math.log(max(squares, 1e-24 * count)) + 2 * size + correction + caution

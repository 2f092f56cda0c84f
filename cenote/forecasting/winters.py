"""Winters' exponential smoothing (1960), for many series and many weights at once.

With the one-step error e, the classical updates are, for a multiplicative season:

    level  = base + a e / factor,  where base = level + damping * trend
    trend  = damping * trend + a b e / factor
    factor = factor + c (1 - a) e / level

for the weights a (level), b (trend) and c (season). An additive season drops the divisions.
A missing value has no error, so the model carries its own forecast over it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import Array

TRENDS = ("none", "add", "damped")
SEASONS = ("none", "add", "mul")
WEIGHTS = ("level", "season", "trend", "damping")
_IDLE_WEIGHTS = (0.0, 0.0, 0.0, 1.0)
_HEADROOM = 1.5  # chosen
_CHUNK = 6000  # candidates at a time, so that their states stay in the processor's cache


class State(NamedTuple):
    level: float
    trend: float
    factors: Array  # the first belongs to the next row


@dataclass(frozen=True, eq=False)
class Model:
    """A series with its form and starting state. Rows before `warmup` are not scored."""

    values: Array
    trend: str
    season: str
    start: State
    warmup: int = 0

    @cached_property
    def weight_names(self) -> tuple[str, ...]:
        used = (True, self.season != "none", self.trend != "none", self.trend == "damped")
        return tuple(name for name, wanted in zip(WEIGHTS, used, strict=True) if wanted)

    @cached_property
    def ceiling(self) -> float:
        """For the next cycle: well over the greatest value, grown as the last cycle has."""
        period, values = len(self.start.factors), self.values[~np.isnan(self.values)]
        growth = values[-period:].mean() / values[-2 * period : -period].mean()
        return _HEADROOM * float(values.max() * max(growth, 1.0))

    @cached_property
    def scored(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values[self.warmup :])))


class Smoothed(NamedTuple):
    squares: Array  # the sum of squared errors, for each candidate
    level: Array
    trend: Array
    factors: Array  # (period, candidates); the first belongs to the row after the last
    predictions: Array  # (rows, candidates), one step ahead; empty unless asked for


def weight_row(weights: dict[str, float]) -> list[float]:
    return [weights.get(name, idle) for name, idle in zip(WEIGHTS, _IDLE_WEIGHTS, strict=True)]


def sums_of_squares(models: Sequence[Model], weights: Sequence[Array]) -> list[Array]:
    """For each model, the sum of squared errors under each row of its weights, (k, 4)."""
    sums: list[Array] = [np.empty(0)] * len(models)
    for chunk in chunks(models, [len(each) for each in weights]):
        parts = [weights[index] for index in chunk]
        squares = _sound_squares([models[index] for index in chunk], parts)
        first = 0
        for index, part in zip(chunk, parts, strict=True):
            sums[index], first = squares[first : first + len(part)], first + len(part)
    return sums


def _sound_squares(models: Sequence[Model], weights: Sequence[Array]) -> Array:
    """A level near zero blows up a factor, and a small factor the level. No error need show it."""
    end = smooth(models, weights)
    if models[0].season != "mul":
        return end.squares
    most = np.repeat([each.ceiling for each in models], [len(each) for each in weights])
    with np.errstate(all="ignore"):
        peak = (end.level + np.maximum(end.trend, 0) * len(end.factors) / 2) * end.factors.max(
            axis=0
        )
        is_sound = (end.factors.min(axis=0) > 0) & (end.level > 0) & (peak <= most)
    return np.where(is_sound, end.squares, np.inf)


def fitted_alone(model: Model, weights: dict[str, float]) -> Array:
    """The predictions of `smooth` for one long series, on which plain floats are far quicker."""
    level_gain, season_gain, trend_gain, damping = weight_row(weights)
    (level, trend, start), fitted = model.start, []
    factors, is_product = start.tolist(), model.season == "mul"
    for place, value in zip(cycle(range(len(factors))), model.values.tolist(), strict=False):
        factor, trend = factors[place], trend * damping
        level += trend
        fitted.append(level * factor if is_product else level + factor)
        if value == value:
            error = value - fitted[-1]
            plain = level_gain * (error / (factor or 1.0) if is_product else error)
            level, trend = level + plain, trend + trend_gain * plain
            factors[place] += (
                season_gain * (1 - level_gain) * (error / (level or 1.0) if is_product else error)
            )
    return np.array(fitted)


def chunks(models: Sequence[Model], counts: Sequence[int]) -> list[list[int]]:
    """Indices of models that `smooth` can take together, and that have similar lengths."""
    keys = [(m.season == "mul", len(m.start.factors), m.warmup, len(m.values)) for m in models]
    groups: list[list[int]] = []
    room = 0
    for index in sorted(range(len(models)), key=keys.__getitem__):
        key, leader = keys[index], keys[groups[-1][0]] if groups else None
        alike = leader is not None and key[:3] == leader[:3] and key[3] <= 2 * leader[3]
        if not alike or room < counts[index] or len(groups[-1]) * key[3] > 2_000_000:
            groups.append([])
            room = _CHUNK
        groups[-1].append(index)
        room -= counts[index]
    return groups


def smooth(
    models: Sequence[Model], weights: Sequence[Array] | Array, *, keep: bool = False
) -> Smoothed:
    """Run the recursion. With `keep`, note the predictions and each series' final state."""
    counts = np.array([len(each) for each in weights])
    lengths = np.array([len(model.values) for model in models])
    table = np.full((lengths.max(), len(models)), np.nan)
    for column, model in enumerate(models):
        table[: len(model.values), column] = model.values
    ends = set(lengths.tolist())
    has_gaps = np.isnan(table.sum(axis=1)).tolist()
    multiplicative, warmup = models[0].season == "mul", models[0].warmup

    level_gain, season_gain, trend_gain, damping = np.concatenate(list(weights)).T.copy()
    season_gain *= 1 - level_gain
    trend_gain *= level_gain
    damped = bool((damping != 1).any())
    level, trend = np.array([model.start[:2] for model in models]).T.repeat(counts, axis=1)
    factors = np.array([model.start.factors for model in models]).T.repeat(counts, axis=1)
    factors, period = np.ascontiguousarray(factors), len(factors)
    level, trend = level.copy(), trend.copy()
    squares, work = np.zeros(len(level)), np.empty(len(level))
    final = Smoothed(
        squares,
        level.copy(),
        trend.copy(),
        factors.copy(),
        np.empty((keep * len(table), len(level))),
    )
    with np.errstate(all="ignore"):
        for row, observed in enumerate(table):
            factor = factors[row % period]
            if damped:
                trend *= damping
            level += trend
            (np.multiply if multiplicative else np.add)(level, factor, out=work)
            error = observed.repeat(counts)
            missing = np.isnan(error) if has_gaps[row] else None
            error -= work
            if missing is not None:
                np.putmask(error, missing, 0.0)
            if keep:
                final.predictions[row] = work
            if row >= warmup:
                squares += np.square(error, out=work)
            plain = error / factor if multiplicative else error
            level += np.multiply(level_gain, plain, out=work)
            trend += np.multiply(trend_gain, plain, out=work)
            if period > 1:
                error *= season_gain
                factor += np.divide(error, level, out=error) if multiplicative else error
            if (keep or multiplicative) and row + 1 in ends:
                ended = (lengths == row + 1).repeat(counts)
                final.level[ended], final.trend[ended] = level[ended], trend[ended]
            if keep and row + 1 in ends:
                final.factors[:, ended] = np.roll(factors[:, ended], -(row + 1), axis=0)
    return final if keep else final._replace(factors=factors)


def project(
    model: Model, state: State, weights: Sequence[float], horizon: int
) -> tuple[Array, Array]:
    """Forecasts, and each one's standard deviation in units of the one-step error's.

    The variances are those of Hyndman, Koehler, Ord and Snyder (2008), chapter 6. With a
    multiplicative season they are a first-order approximation.
    """
    level_weight, season_weight, trend_weight, damping = weights
    steps = np.arange(1, horizon + 1)
    reach = np.cumsum(damping**steps)
    base, factors = state.level + reach * state.trend, np.resize(state.factors, horizon)
    echoes = level_weight * (1 + trend_weight * reach)
    echoes += season_weight * (1 - level_weight) * (steps % len(state.factors) == 0)
    spread = np.sqrt(1 + np.concatenate([[0.0], np.cumsum(echoes[:-1] ** 2)]))
    if model.season != "mul":
        return base + factors, spread
    return base * factors, spread * np.abs(factors) / np.sqrt(np.mean(state.factors**2))

"""Simple smoothing with a drift, on the series less its season.

The dynamic optimized Theta model (Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler 2016) is

    forecast = level + w ((1 - a)^t A + (1 - (1 - a)^(t + 1)) B / a)

for the weight a of the level, and the line A + B t through the first t rows; w is their 1 -
1/theta. For each a, that is linear in w and in the first level, so those come from least squares.
"""

from collections.abc import Iterator

import numpy as np

from cenote.forecasting.ensemble_member import Member
from cenote.forecasting.initial_states import filled
from cenote.forecasting.winters import Model
from cenote.solvers.protocol import Array

_WEIGHTS = np.array([*np.linspace(0.1, 0.95, 18), 0.99])[:, None]  # cited: their range
_SLOW_WEIGHTS = np.array([0.0, 0.01, 0.02, 0.05, 0.1, 0.2])[:, None]  # chosen: for a rate


def drifting(model: Model, horizon: int) -> Iterator[Member]:
    """With the season that `model` starts from. A positive series' root is tried too, on which a
    rise steepens a little, and a fall flattens out."""
    plain, cycle = _without_season(model, horizon)
    for name, power in (("theta", 1), ("theta of the root", 2))[: 1 + bool(plain.min() > 0)]:
        weight, share, path = _theta(plain ** (1 / power) if power > 1 else plain, horizon)
        path = np.maximum(path, 0) ** power if power > 1 else path
        yield _member(name, model, path, cycle, weight, drifts=share > 0)
    weight, path = _steady(plain, horizon)
    yield _member("drift", model, path, cycle, weight, drifts=True)


def rate(model: Model, horizon: int) -> Member:
    """For a series that is mostly zeros: smoothing from its mean, and only slowly."""
    plain, cycle = _without_season(model, horizon)
    levels, memory = _smoothed(plain, _SLOW_WEIGHTS)
    levels = np.column_stack([np.zeros(len(levels)), levels])
    levels += np.column_stack([np.ones(len(levels)), memory]) * plain.mean()
    best = int(np.square(plain - levels[:, :-1]).sum(axis=1).argmin())
    path = np.append(levels[best, :-1], np.full(horizon, levels[best, -1]))
    return _member("rate", model, path, cycle, float(_SLOW_WEIGHTS[best, 0]), drifts=False)


def _without_season(model: Model, horizon: int) -> tuple[Array, Array]:
    cycle = np.resize(model.start.factors, len(model.values) + horizon)
    own = cycle[: len(model.values)]
    return filled(model.values / own if model.season == "mul" else model.values - own), cycle


def _member(
    name: str, model: Model, path: Array, cycle: Array, weight: float, drifts: bool
) -> Member:
    count, ahead = len(model.values), np.arange(len(path) - len(model.values))
    path = path * cycle if model.season == "mul" else path + cycle
    spread = np.sqrt(1 + ahead * weight**2 * (1 + ahead / count))  # the drift is not known exactly
    weights = {"level": weight}
    weights |= {"season": 0.0} if model.season != "none" else {}
    weights |= {"trend": 0.0} if drifts else {}
    parameters = 1 + drifts + len(model.start.factors)
    trend = "add" if drifts else "none"
    return Member(
        name, trend, model.season, weights, path[:count], path[count:], spread, parameters
    )


def _smoothed(values: Array, weights: Array) -> tuple[Array, Array]:
    """For each weight, the level after each row if the first were zero, and that one's share."""
    levels, shift = weights * values, 1
    while shift < len(values):  # a scan by doubling
        levels[:, shift:] += (1 - weights) ** shift * levels[:, :-shift]
        shift *= 2
    return levels, (1 - weights) ** np.arange(1, len(values) + 1)


def _theta(values: Array, horizon: int) -> tuple[float, float, Array]:
    """The best a and w, and the forecasts of each row and of those to come."""
    origin, values = values[0], values - values[0]
    times = np.arange(1.0, len(values) + 1)
    means = np.cumsum(values) / times
    slopes = (
        (np.cumsum(times * values) / times - (times + 1) / 2 * means)
        * 12
        / np.maximum(times**2 - 1, 1)
    )
    levels, memory = _smoothed(values, _WEIGHTS)
    lines = (
        memory * (means - (times + 1) / 2 * slopes)
        + (1 - memory * (1 - _WEIGHTS)) / _WEIGHTS * slopes
    )
    rest, first, drift = (
        values[2:] - levels[:, 1:-1],
        memory[:, 1:-1],
        lines[:, 1:-1],
    )  # a line needs two rows

    def projected(table: Array) -> Array:
        size: Array = (first * table).sum(axis=1) / (first * first).sum(axis=1)
        return size

    free = drift - projected(drift)[:, None] * first
    shares = np.clip((free * rest).sum(axis=1) / ((free * free).sum(axis=1) + 1e-300), 0, 1)
    rest = rest - shares[:, None] * drift
    starts = np.clip(projected(rest), -(reach := np.abs(values).max()), reach)
    best = int(np.square(rest - starts[:, None] * first).sum(axis=1).argmin())
    weight, share = float(_WEIGHTS[best, 0]), float(shares[best])
    levels = levels[best] + starts[best] * memory[best]
    path = [0.0, *(levels + share * lines[best])[:-1].tolist()]
    level, mean, slope = float(levels[-1]), float(means[-1]), float(slopes[-1])
    for time in range(len(values), len(values) + horizon):  # the line takes in its own forecasts
        kept = (1 - weight) ** time
        line = kept * (mean - (time + 1) / 2 * slope) + (1 - kept * (1 - weight)) / weight * slope
        path.append(forecast := level + share * line)
        level += weight * (forecast - level)
        slope = ((time - 1) * slope + 6 * (forecast - mean) / (time + 1)) / (time + 2)
        mean += (forecast - mean) / (time + 1)
    return weight, share, origin + np.array(path)


def _steady(values: Array, horizon: int) -> tuple[float, Array]:
    """The mean step as the drift, shrunk by the share of it that is noise (James and Stein)."""
    steps, times = np.diff(values), np.arange(len(values) + horizon)
    drift = float(steps.mean())
    drift *= max(0.0, 1 - float(steps.var()) / len(steps) / drift**2) if drift**2 else 0.0
    rest = values - values[0] - drift * times[: len(values)]
    levels = _smoothed(rest, _WEIGHTS)[0]
    best = int(np.square(rest[1:] - levels[:, :-1]).sum(axis=1).argmin())
    path = np.concatenate([[0.0], levels[best, :-1], np.full(horizon, levels[best, -1])])
    return float(_WEIGHTS[best, 0]), values[0] + drift * times + path

"""Where the smoothing starts: from the whole series, or from a warm-up as in the paper."""

import numpy as np

from cenote.forecasting.winters import Model, State
from cenote.solvers.protocol import Array

_LEVEL_ROWS = 12


def build_model(values: Array, trend: str, season: str, period: int, warmup: int | None) -> Model:
    if warmup is None:
        return Model(values, trend, season, _from_whole(filled(values), trend, season, period))
    start = _from_warmup(filled(values)[:warmup], trend, season, period)
    return Model(values, trend, season, start, warmup)


def filled(values: Array) -> Array:
    """With gaps bridged by straight lines."""
    known = ~np.isnan(values)
    return (
        values if known.all() else np.interp(range(len(values)), known.nonzero()[0], values[known])
    )


def seasonal_table(values: Array, season: str, period: int) -> Array:
    """Each value relative to the centred moving average, a cycle to a row; NaN where unknown."""
    window = np.ones(period + 1 - period % 2) / period
    if period % 2 == 0:
        window[[0, -1]] /= 2
    average, edge = np.convolve(filled(values), window, "valid"), period // 2
    middle = values[edge : len(values) - edge]
    table = np.full(-(-len(values) // period) * period, np.nan)
    table[edge : len(values) - edge] = middle / average - 1 if season == "mul" else middle - average
    return table.reshape(-1, period)


def seasonal_effects(table: Array) -> tuple[Array, float, int]:
    """The mean of each column, the F ratio of their spread to the noise, and the noise's degrees
    of freedom.
    """
    known = ~np.isnan(table)
    counts = known.sum(axis=0)
    effects = np.where(known, table, 0.0).sum(axis=0) / np.maximum(counts, 1)
    freedom = int(counts.sum()) - len(effects)
    noise = float(np.square(np.where(known, table - effects, 0.0)).sum()) / max(freedom, 1)
    effects -= effects.mean()
    signal = float(counts @ effects**2) / (len(effects) - 1)
    return effects, signal / noise if noise else np.inf if signal else 0.0, freedom


def _from_whole(values: Array, trend: str, season: str, period: int) -> State:
    """Classical decomposition for the factors; the drift of the whole series as the trend."""
    factors = np.zeros(1)
    if season != "none":
        effects, ratio, freedom = seasonal_effects(seasonal_table(values, season, period))
        # Effects are shrunk by the share of them that is noise (James and Stein).
        trust = 1.0 if freedom < period / 2 else max(0.0, 1 - 1 / ratio) if ratio else 0.0
        factors = trust * effects + (season == "mul")
    cycle = np.resize(factors, len(values))
    plain = values / cycle if season == "mul" else values - cycle
    slope = _slope(plain) if trend != "none" else 0.0
    early = plain[:_LEVEL_ROWS] - slope * np.arange(1, min(len(plain), _LEVEL_ROWS) + 1)
    # The first rows' own drift is taken out too, or the level would be that of their middle.
    level = float(early.mean()) - _slope(early) * (len(early) + 1) / 2
    return State(level if level > 0 or season != "mul" else float(plain[0]), slope, factors)


def _slope(values: Array) -> float:
    times = np.arange(len(values)) - (len(values) - 1) / 2
    return float(times @ (values - values[0]) / (times @ times))


def _from_warmup(values: Array, trend: str, season: str, period: int) -> State:
    """Winters' own scheme, from the means of whole cycles."""
    if season == "none" and not 1 < period <= len(values) // 2:
        period = max(1, len(values) // 2)
    cycles = values[: len(values) // period * period].reshape(-1, period)
    means = cycles.mean(axis=1)
    slope = (means[-1] - means[0]) / (cycles.size - period) if trend != "none" else 0.0
    line = means[:, None] + slope * (np.arange(period) - (period - 1) / 2)
    if season == "mul":
        factors = (cycles / np.where(line > 0, line, means[:, None])).mean(axis=0)
        factors /= factors.mean()
    else:
        factors = (cycles - line).mean(axis=0) if season == "add" else np.zeros(1)
    return State(float(means[0]), float(slope), factors)

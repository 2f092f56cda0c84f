"""Setting aside what would mislead a model: isolated outliers, and shifts of the level.

Both show in the steps from row to row, less the usual step at that place in the cycle. An outlier
is a large step and its undoing, or the very last step; a shift is a large step that stays.
"""

from typing import NamedTuple

import numpy as np

from cenote.forecasting.initial_states import filled
from cenote.solvers.protocol import Array
from cenote.tables.series import Series

# Tuned on M1 and on simulated series. In standard deviations of a step.
_OUTLIER = 5.0  # from its neighbours
_LAST_OUTLIER = 8.0  # for the last value, which has one neighbour
_SHIFT = 8.0  # a step that is taken for a shift of the level
_QUANTILE = 0.75  # of the steps' sizes, which gives that deviation
_NORMAL_QUANTILE = 1.15  # its value for a standard normal
# Chosen: any more, and they are a feature of the series.
_MOST_OUTLIERS = 0.04  # of the rows
_MOST_SHIFTS = 2  # in a series
_FEWEST_ROWS = 10  # of a series that is cleaned
_SETTLED = 3  # rows after a shift
_LEAST_JUMP = 0.1  # chosen: of the level, in a series that otherwise never moves


class Cleaned(NamedTuple):
    """The values times `gain` plus `offset` are those at the latest level."""

    values: Array
    notes: list[str]
    gain: Array | float = 1.0
    offset: Array | float = 0.0


class _Steps(NamedTuple):
    surprises: Array  # beyond the usual step
    sizes: Array  # the same, in standard deviations
    deviation: float


def cleaned(series: Series, period: int) -> Cleaned:
    values, label = series.values.copy(), series.calendar.label
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < _FEWEST_ROWS or np.mean(values[known] == 0) > 1 - _QUANTILE:
        return Cleaned(values, [])
    notes, (plain, relative) = [], _both_ways(values, period)
    sizes = _sizes(plain, relative)
    rows = _outliers(sizes, plain.surprises, np.isnan(values))
    if 0 < len(rows) <= max(1, _MOST_OUTLIERS * len(known)):
        whole, last = filled(series.values), len(values) - 1
        for row in rows:
            jumps = [*plain.surprises[max(row - 1, 0) : row], *-plain.surprises[row : row + 1]]
            values[row] = max(whole[row] - np.mean(jumps), min(np.delete(whole, rows).min(), 0))
        said = ", ".join(f"{whole[row]:.6g} at {label(row)}" for row in rows[:5])
        said += ", ..." * (len(rows) > 5)
        doubt = "; if the last is a new level, the next rows will show it" * (rows[-1] == last)
        notes.append(f"set aside as {'outliers' if len(rows) > 1 else 'an outlier'}: {said}{doubt}")
        sizes = _sizes(*(both := _both_ways(values, period)))
        plain, relative = both
    gain, offset = np.ones(len(values)), np.zeros(len(values))
    shifts = _shifts(sizes, plain.surprises, np.isnan(values))
    for step in shifts if len(shifts) <= _MOST_SHIFTS else ():
        moved = _moved(values, step, plain, relative, period)
        gain[: step + 1] *= moved[0]
        offset[: step + 1] = offset[: step + 1] * moved[0] + moved[1]
        notes.append(
            f"the level shifts by {plain.surprises[step]:+.4g} at {label(step + 1)}, and the "
            "earlier rows were moved to match"
        )
    return Cleaned(values * gain + offset, notes, gain, offset)


def _both_ways(values: Array, period: int) -> tuple[_Steps, _Steps | None]:
    whole = filled(values)
    return _steps(whole, period), _steps(np.log(whole), period) if whole.min() > 0 else None


def _sizes(plain: _Steps, relative: _Steps | None) -> Array:
    """Where a series has grown, a step must be large for its level too."""
    if relative is None:
        return plain.sizes
    return np.where(np.abs(plain.sizes) < np.abs(relative.sizes), plain.sizes, relative.sizes)


def _steps(values: Array, period: int) -> _Steps:
    steps = np.diff(values)
    surprises = steps - np.median(steps)
    spread = np.abs(surprises)
    if period > 1 and len(values) >= 2 * period:
        table = np.append(surprises, np.full(-len(steps) % period, np.nan)).reshape(-1, period)
        counts, ranked = np.sum(~np.isnan(table), axis=0), np.sort(table, axis=0)
        lower, upper = (
            ranked[each, np.arange(period)] for each in ((counts - 1) // 2, counts // 2)
        )
        # Of two cycles, the calmer one is believed.
        usual = np.where(
            counts > 2, (lower + upper) / 2, np.where(abs(lower) < abs(upper), lower, upper)
        )
        spread = np.abs(surprises[period:] - surprises[:-period]) / np.sqrt(2)
        surprises = surprises - np.resize(usual, len(steps))
    deviation = float(np.sort(spread)[int(_QUANTILE * (len(spread) - 1))]) / _NORMAL_QUANTILE
    if deviation <= 1e-9 * np.abs(values).max():
        deviation = _LEAST_JUMP * float(np.median(np.abs(values))) or np.inf
    return _Steps(surprises, surprises / deviation, deviation)


def _outliers(sizes: Array, surprises: Array, is_missing: Array) -> list[int]:
    is_large = np.abs(sizes) > _OUTLIER
    is_undone = np.abs(surprises[:-1] + surprises[1:]) < np.abs(surprises[:-1] - surprises[1:]) / 3
    is_inner = is_large[:-1] & is_large[1:] & is_undone
    first, last = (
        abs(sizes[end]) > _LAST_OUTLIER and not is_large[near] for end, near in ((0, 1), (-1, -2))
    )
    rows: list[int] = np.flatnonzero(
        np.concatenate([[first], is_inner, [last]]) & ~is_missing
    ).tolist()
    return rows


def _shifts(sizes: Array, surprises: Array, is_missing: Array) -> list[int]:
    def stays(step: int) -> bool:
        before, after = (
            surprises[max(step - _SETTLED, 0) : step],
            surprises[step + 1 : step + _SETTLED],
        )
        wander = np.abs(np.concatenate([np.cumsum(before[::-1]), np.cumsum(after)])).max()
        return bool(wander < abs(surprises[step]) / 3 and not is_missing[step : step + 2].any())

    large = np.flatnonzero(np.abs(sizes[: 1 - _SETTLED]) > _SHIFT).tolist()
    return [step for step in large if step and stays(step)]


def _moved(
    values: Array, step: int, plain: _Steps, relative: _Steps | None, period: int
) -> tuple[float, float]:
    """A gain and an offset: by whichever makes the steps before and after the more alike."""
    if relative is None:
        return 1.0, float(plain.surprises[step])
    gain, moves = float(np.exp(relative.surprises[step])), np.abs(np.diff(filled(values)))
    span = max(2 * period, _FEWEST_ROWS)
    before, after = (
        moves[max(step - span, 0) : step].mean(),
        moves[step + 1 : step + 1 + span].mean(),
    )
    is_scaled = abs(after - gain * before) < abs(after - before)
    stays_positive = np.nanmin(values[: step + 1]) + plain.surprises[step] > 0
    return (gain, 0.0) if is_scaled or not stays_positive else (1.0, float(plain.surprises[step]))

"""From the fitted models of a series to one forecast, with its interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cenote.forecasting.ensemble_member import Member
from cenote.solvers.protocol import Array

# Tuned on M1 and on simulated series.
_SHARPNESS = 2.0  # a member's share falls with this power of its mean squared error
_RECENT = 0.5  # the error's size is half that of the whole series, and half that of its end
_END_ROWS = 12
_CHANGE = 1.0  # the further ahead, as a share of its past, the less a series keeps to its model
_PER_PARAMETER = 3.0  # chosen: the price of one in a member's squared error; AIC has 2


class Blend(NamedTuple):
    shares: Array
    fitted: Array
    forecast: Array
    lower: Array
    upper: Array


def leader(members: Sequence[Member], values: Array) -> Member:
    """The one whose form is reported, by Schwarz's criterion."""
    count = np.count_nonzero(~np.isnan(values))

    def criterion(member: Member) -> float:
        return (
            count * math.log(_mean_square(values, member) + 1e-24)
            + math.log(count) * member.parameters
        )

    return min(members, key=criterion)


def alone(member: Member, values: Array, warmup: int, coverage: float) -> Blend:
    """With Student's interval."""
    errors = (values - member.fitted)[warmup:]
    # Errors on the rows that the model was fitted to are too small, by this count of freedoms.
    freedom = max(int(np.count_nonzero(~np.isnan(errors))) - member.parameters, 1)
    reach = _quantile(freedom, coverage) * math.sqrt(np.nansum(errors**2) / freedom) * member.spread
    return Blend(
        np.ones(1), member.fitted, member.forecast, member.forecast - reach, member.forecast + reach
    )


def sparse(member: Member, values: Array, coverage: float) -> Blend:
    """Where most values are zero, they are their own best guide to the next."""
    lower, upper = np.nanquantile(values, [0.5 - coverage / 2, 0.5 + coverage / 2], method="higher")
    ends = np.minimum(lower, member.forecast), np.maximum(upper, member.forecast)
    return Blend(np.ones(1), member.fitted, member.forecast, *ends)


def combined(members: Sequence[Member], values: Array, coverage: float) -> Blend:
    """Their disagreement widens the interval. On the root of a positive series, errors are about
    even, so its interval is found there."""
    count = np.count_nonzero(~np.isnan(values))
    sizes = np.array([each.parameters for each in members])
    squares = np.array([_mean_square(values, each) + 1e-24 for each in members])
    squares *= np.exp(_PER_PARAMETER * (sizes - sizes.min()) / count)
    shares = (squares.min() / squares) ** _SHARPNESS
    shares /= shares.sum()
    fitted, forecasts = (
        shares @ [each.fitted for each in members],
        np.array([e.forecast for e in members]),
    )
    forecast, is_positive = shares @ forecasts, np.nanmin(values) > 0

    def scaled(array: Array) -> Array:
        return np.sqrt(np.maximum(array, 0)) if is_positive else array

    errors = np.square(scaled(values) - scaled(fitted))[1:]
    errors = errors[~np.isnan(errors)]
    freedom = max(len(errors) + 1 - shares @ sizes, 1)
    variance = (1 - _RECENT) * errors.mean() + _RECENT * errors[-_END_ROWS:].mean()
    variance *= len(errors) / freedom * (shares @ np.square([each.spread for each in members]))
    variance *= 1 + _CHANGE * np.arange(1, len(forecast) + 1) / len(errors)
    variance += shares @ np.square(scaled(forecasts) - scaled(forecast))
    reach = _quantile(min(freedom, 3 * _END_ROWS), coverage) * np.sqrt(variance)
    lower, upper = scaled(forecast) - reach, scaled(forecast) + reach
    if is_positive:
        lower, upper = np.maximum(lower, 0) ** 2, upper**2
    return Blend(shares, fitted, forecast, np.minimum(lower, forecast), np.maximum(upper, forecast))


def _mean_square(values: Array, member: Member) -> float:
    """From the third row on, where each of them has something to go by."""
    errors = np.square(values - member.fitted)[2:]
    return float(errors[~np.isnan(errors)].mean())


def _quantile(freedom: float, coverage: float) -> float:
    from scipy.special import stdtrit  # importing it takes a while

    return float(stdtrit(freedom, 0.5 + coverage / 2))

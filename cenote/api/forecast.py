"""The function that forecasts."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal

from cenote.api.optimize import FilePath
from cenote.errors import CenoteWarning, InputError
from cenote.forecasting.job import Forecast
from cenote.jobs.running import run
from cenote.tables.series import Series, series_from


def forecast(
    y: Any,
    period: int | None = None,
    horizon: int | None = None,
    *,
    trend: Literal["none", "add", "damped"] | None = None,
    season: Literal["none", "add", "mul"] | None = None,
    warmup: int | None = None,
    weights: Mapping[str, float] | None = None,
    holdout: int | None = None,
    coverage: float = 0.95,
    method: str | None = None,
    options: Mapping[str, Any] | None = None,
    starts: int | None = None,
    seed: int = 0,
    checkpoint: FilePath | None = None,
) -> Any:
    """Forecast by Winters' method, with the weights that give the least one-step error.

    Returns a `Fit`; for a mapping of series or a DataFrame, a dict of them.

    Args:
        y: a list, an array or a pandas Series, with NaN or None for missing values.
        period: rows in a season's cycle; from the dates if left out.
        horizon: rows to forecast; one period if left out.
        trend, season: the model's form; chosen from the data if left out.
        warmup: take starting values from this many rows, and score only the rest.
        weights: fixed values for any of "level", "season", "trend" and "damping".
        holdout: also forecast the last rows from those before, and score that.
        coverage: the share of outcomes that the intervals aim to hold.
        method, options, starts, seed: another search for the weights, as in `minimize`.
        checkpoint: a file that keeps the data and each finished series.

    >>> fit = forecast([10, 20, 30, 20] * 5, period=4, horizon=3)
    >>> fit.forecast.round(6).tolist(), fit.trend
    ([10.0, 20.0, 30.0], 'none')
    """
    job = Forecast.checked(
        period=period,
        horizon=horizon,
        trend=trend,
        season=season,
        warmup=warmup,
        weights=weights,
        holdout=holdout,
        coverage=coverage,
        method=method,
        options=options,
        starts=starts,
        seed=seed,
        checkpoint=checkpoint,
    )
    if hasattr(y, "select_dtypes"):  # a DataFrame may have its dates in a column
        dated = list(y.select_dtypes(["datetime", "datetimetz"]))
        y = y.set_index(dated[0]) if len(dated) == 1 else y
    many = isinstance(y, Mapping) or hasattr(y, "columns")
    given = list(y.items()) if many else [(getattr(y, "name", None) or "series", y)]
    if len({str(key) for key, _ in given}) < len(given):
        raise InputError("two series have the same name. Give each its own.")
    series = [_series(str(key), values) for key, values in given]
    fits = run(job.of(series, many=many))
    if not many:
        if not fits.success:
            raise InputError(f"cannot forecast the series: {fits.message}.")
        return fits
    if failed := [fit for fit in fits.values() if not fit.success]:
        warnings.warn(
            f"{len(failed):,} of {len(fits):,} series could not be forecast (success=False). "
            f"The first is {failed[0].name!r}: {failed[0].message}.",
            CenoteWarning,
            stacklevel=2,
        )
    return {key: fits[str(key)] for key, _ in given}


def _series(name: str, values: Any) -> Series:
    try:
        return series_from(name, values)
    except InputError as error:
        return Series(name, problem=str(error))

"""The function that forecasts."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

from cenote.api.optimize import FilePath
from cenote.errors import CenoteWarning, InputError
from cenote.forecasting.forecast_job import Forecast
from cenote.jobs.running import run
from cenote.jobs.worker_options import checked_workers
from cenote.tables.dataframes import series_in
from cenote.tables.hints import Hints
from cenote.tables.series import Series, span_of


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
    workers: int | Executor = 1,
    progress: bool = True,
    column: str | Sequence[str] = (),
    date: str | None = None,
    id: str | Sequence[str] = (),
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    time_runs: Literal["down", "across"] | None = None,
    step: Literal["hour", "day", "week", "month", "quarter", "year"] | None = None,
    aggregate: Literal["sum", "mean"] | None = None,
    absent: Literal["missing", "zero"] | None = None,
) -> Any:
    """Forecast by exponential smoothing: a combination of a few models, or the one that is named.

    Returns a `Fit`; for a mapping, a DataFrame or an index with ids, a dict of them.

    Args:
        y: a list, an array or a pandas Series, with NaN or None for missing values. A
            DataFrame is read as a file is.
        period: rows in a season's cycle; from the dates if left out.
        horizon: rows to forecast; one period if left out.
        trend, season: the model's form. Without a trend, several are combined.
        warmup: take starting values from this many rows, and score only the rest.
        weights: fixed values for any of "level", "season", "trend" and "damping".
        holdout: also forecast the last rows from those before, and score that.
        coverage: the share of outcomes that the intervals aim to hold.
        method, options, starts, seed: another search for the weights, as in `minimize`.
        checkpoint: a file that keeps the data and each finished series.
        workers: processes, or an `Executor`, over which to spread many series.
        progress: after two seconds, show how it is going in a terminal or a notebook.
        column, date, id: which columns hold the values, the times and the series' names.
        date_order, time_runs: what 01/02/03 is; whether time runs down or across.
        step, aggregate: gather the rows by this step, as their sum or mean.
        absent: what a time without a row is; by default missing, or zero in a sum.

    Examples:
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
        column=column,
        date=date,
        id=id,
        date_order=date_order,
        time_runs=time_runs,
        step=step,
        aggregate=aggregate,
        absent=absent,
    )
    found, reading = _series(y, job.hints)
    many = isinstance(y, Mapping) or list(found) != [None]
    if len({each.name for each in found.values()}) < len(found):
        raise InputError("two series have the same name. Give each its own.")
    fits = run(job.of(list(found.values()), reading, many=many), checked_workers(workers), progress)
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
    return {key: fits[series.name] for key, series in found.items()}


def _series(y: Any, hints: Hints) -> tuple[dict[Any, Series], str]:
    if not isinstance(y, Mapping):
        try:
            return series_in(str(getattr(y, "name", None) or "series"), y, hints)
        except InputError as error:
            raise InputError(f"cannot forecast the series: {str(error).rstrip('.')}.") from None
    found = {}
    for key, given in y.items():
        try:
            inner = series_in(str(key), given, hints)[0]
        except InputError as error:
            inner = {None: Series(str(key), problem=str(error).rstrip("."))}
        for part, series in inner.items():
            name = str(key) if part is None else f"{key} / {series.name}"
            found[key if part is None else (key, part)] = replace(series, name=name)
    return found, f"{len(found):,} series, {span_of(list(found.values()))}"

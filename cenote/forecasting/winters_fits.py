"""Winters' models with their tuned weights, as members; and a `Fit` from members."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cenote.forecasting import model_selection
from cenote.forecasting.combining import Blend
from cenote.forecasting.ensemble_member import Member
from cenote.forecasting.fitted_series import Fit
from cenote.forecasting.settings import Settings
from cenote.forecasting.winters import Model, State, chunks, project, smooth, weight_row
from cenote.solvers.protocol import Array
from cenote.tables.series import Series

_HORIZON_WITHOUT_PERIOD = 6
_NAMES = {"none": "level", "add": "straight trend", "damped": "damped trend"}


def usual_period(series: Series, settings: Settings) -> int:
    return settings.period or series.calendar.period


def horizon_of(series: Series, settings: Settings) -> int:
    period = usual_period(series, settings)
    return settings.horizon or (period if period > 1 else _HORIZON_WITHOUT_PERIOD)


def unit_of(values: Array) -> float:
    """A power of two near the values' size. Dividing by it is exact, and squares stay finite."""
    return math.ldexp(1.0, math.frexp(float(np.fmax.reduce(np.abs(values))))[1])


def members_from(
    models: Sequence[Model], ends: Sequence[dict[str, Any]], horizons: Sequence[int]
) -> list[Member]:
    """`ends` are those of their searches."""
    return [
        member for _, member in sorted(_members(models, ends, horizons), key=lambda pair: pair[0])
    ]


def _members(
    models: Sequence[Model], ends: Sequence[dict[str, Any]], horizons: Sequence[int]
) -> Iterator[tuple[int, Member]]:
    for chunk in chunks(models, [1] * len(models)):
        rows = [weight_row(ends[index]["weights"]) for index in chunk]
        final = smooth([models[index] for index in chunk], np.array(rows)[:, None], keep=True)
        for column, index in enumerate(chunk):
            model, end = models[index], ends[index]
            state = State(final.level[column], final.trend[column], final.factors[:, column])
            with np.errstate(all="ignore"):
                ahead = project(model, state, rows[column], horizons[index])
            fitted = final.predictions[: len(model.values), column]
            form = _NAMES[model.trend], model.trend, model.season, end["weights"]
            yield (
                index,
                Member(*form, fitted, *ahead, model_selection.parameters(model), end["nfev"]),
            )


def fit_from(
    series: Series, leader: Member, blend: Blend, period: int, settings: Settings, errors: Array
) -> Fit:
    """All in the series' own unit. `errors` are those of the scored rows."""
    chosen = [name for name in ("trend", "season") if getattr(settings, name) is None]
    choices = [f"{' and '.join(chosen)} chosen from the data"] if chosen else []
    if settings.period is None:
        choices.append("period from the dates" if period > 1 else "no period is known")
    unit, count = unit_of(np.append(errors, 0.0)), np.count_nonzero(~np.isnan(errors))
    return Fit(
        name=series.name,
        success=True,
        message="; ".join(choices) or "as asked",
        forecast=blend.forecast,
        lower=blend.lower,
        upper=blend.upper,
        coverage=settings.coverage,
        weights=leader.weights,
        error_sd=unit * math.sqrt(np.nansum(np.square(errors / unit)) / max(count - 1, 1)),
        trend=leader.trend,
        season=leader.season,
        period=period,
        notes=list(series.notes),
        observed=series.values,
        fitted=blend.fitted,
        _calendar=series.calendar,
    )


def unfitted(series: Series, why: str | None = None) -> Fit:
    return Fit(
        name=series.name, message=why or "it has not been fitted yet", observed=series.values
    )


def broken(series: Series) -> Fit:
    return unfitted(series, "the model is unstable on it. Try --season add, or other weights")


def holdout_scores(series: Series, trial: Fit | None, settings: Settings) -> dict[str, Any] | None:
    """The errors on the held-out rows, beside those of repeating the last cycle."""
    if not (trial and trial.success):
        return None
    held = len(trial.forecast)
    past, truth = series.values[:-held], series.values[-held:]
    cycle = period if (period := usual_period(series, settings)) <= len(past) else 1
    last = np.where(np.isnan(past), trial.fitted, past)[-cycle:]
    if not (known := ~np.isnan(truth)).any():
        return None
    scores: dict[str, Any] = {"rows": held}
    for prefix, forecast in (("", trial.forecast), ("naive_", np.resize(last, held))):
        errors, sizes = np.abs(forecast - truth)[known], (np.abs(forecast) + np.abs(truth))[known]
        scores[f"{prefix}mae"] = float(errors.mean())
        scores[f"{prefix}rmse"] = float(np.sqrt(np.mean(errors**2)))
        scores[f"{prefix}smape"] = float(200 * np.mean(errors / np.where(sizes, sizes, 1.0)))
    return scores

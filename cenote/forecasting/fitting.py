"""From series to the models whose weights are searched, and from those weights to fits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import InputError
from cenote.forecasting import choice
from cenote.forecasting.fit import Fit
from cenote.forecasting.model import Model, State, chunks, project, smooth, weight_row
from cenote.forecasting.settings import Settings
from cenote.forecasting.starting import build_model
from cenote.solvers.protocol import Array
from cenote.tables.series import Series

_HORIZON_WITHOUT_PERIOD = 6


class Form(NamedTuple):
    """A model to fit to a series, less its last `held` rows."""

    series: int
    held: int
    trend: str
    season: str


class Tuned(NamedTuple):
    form: Form
    model: Model
    weights: dict[str, float]
    squares: float
    evaluations: int


def period_of(series: Series, settings: Settings) -> int:
    return settings.period or series.calendar.period


def unit_of(values: Array) -> float:
    """A power of two near the values' size. Dividing by it is exact, and squares stay finite."""
    return math.ldexp(1.0, math.frexp(float(np.fmax.reduce(np.abs(values))))[1])


def forms_for(many: Sequence[Series], settings: Settings) -> tuple[list[Series], list[Form]]:
    """The series, those that cannot be forecast marked so, and the forms to fit."""
    marked, forms = [], []
    for number, series in enumerate(many):
        for held in () if series.problem else (0, settings.holdout):
            if held is None or series.problem:
                continue
            try:
                pairs = choice.candidates(
                    series.without_last(held), settings, period_of(series, settings)
                )
                forms += [Form(number, held, *pair) for pair in pairs]
            except InputError as error:
                if held:
                    note = f"no holdout is scored, since without its last {held} rows {error}"
                    series = replace(series, notes=[*series.notes, note])
                else:
                    series = replace(series, problem=str(error))
        marked.append(series)
    return marked, forms


def model_for(series: Series, form: Form, settings: Settings) -> Model:
    values = series.without_last(form.held).values / unit_of(series.values)
    return build_model(
        values, form.trend, form.season, period_of(series, settings), settings.warmup
    )


def fits_from(many: Sequence[Series], tuned: Sequence[Tuned], settings: Settings) -> list[Fit]:
    """Each series' fit under the best of its tuned forms."""
    rivals: dict[tuple[int, int], list[Tuned]] = {}
    for each in tuned:
        rivals.setdefault(each.form[:2], []).append(each)
    best = [
        min(group, key=lambda t: choice.information(t.model, t.squares))
        for group in rivals.values()
    ]
    fits = {
        each.form[:2]: _fit(many[each.form.series], each, state, predictions, settings)
        for each, state, predictions in _final_states(best)
    }
    results = []
    for number, series in enumerate(many):
        if (fit := fits.get((number, 0))) is None:
            message = series.problem or "it has not been fitted yet"
            results.append(Fit(name=series.name, message=message, observed=series.values))
            continue
        trial = fits.get((number, settings.holdout or -1))
        holdout = _score(series, trial, settings) if trial and trial.success else None
        evaluations = sum(each.evaluations for each in rivals[number, 0])
        results.append(replace(fit, holdout=holdout, nfev=evaluations))
    return results


def _final_states(best: list[Tuned]) -> Iterator[tuple[Tuned, State, Array]]:
    for chunk in chunks([each.model for each in best], [1] * len(best)):
        group = [best[index] for index in chunk]
        weights = [np.array([weight_row(each.weights)]) for each in group]
        end = smooth([each.model for each in group], weights, keep=True)
        for column, each in enumerate(group):
            state = State(end.level[column], end.trend[column], end.factors[:, column])
            yield each, state, end.predictions[: len(each.model.values), column]


def _fit(series: Series, tuned: Tuned, state: State, predictions: Array, settings: Settings) -> Fit:
    from scipy.special import stdtrit  # Student's quantile; importing it takes a while

    model, unit, period = tuned.model, unit_of(series.values), period_of(series, settings)
    horizon = (
        tuned.form.held or settings.horizon or (period if period > 1 else _HORIZON_WITHOUT_PERIOD)
    )
    with np.errstate(all="ignore"):
        squares = float(np.nansum(np.square(model.values - predictions)[model.warmup :]))
        forecast, spread = project(model, state, weight_row(tuned.weights), horizon)
    if not (np.isfinite(forecast).all() and np.isfinite(spread).all() and squares < math.inf):
        return Fit(name=series.name, message="the model breaks down on it. Try --season add")
    # Errors on the rows that the model was fitted to are too small, by this count of freedoms.
    freedom = max(model.scored - choice.parameters(model), 1)
    reach = stdtrit(freedom, 0.5 + settings.coverage / 2) * math.sqrt(squares / freedom)
    chosen = [name for name in ("trend", "season") if getattr(settings, name) is None]
    choices = [f"{' and '.join(chosen)} chosen from the data"] if chosen else []
    if settings.period is None:
        choices.append("period from the dates" if period > 1 else "no period is known")
    return Fit(
        name=series.name,
        success=True,
        message="; ".join(choices) or "as asked",
        forecast=unit * forecast,
        lower=unit * (forecast - reach * spread),
        upper=unit * (forecast + reach * spread),
        coverage=settings.coverage,
        weights=tuned.weights,
        error_sd=unit * math.sqrt(squares / max(model.scored - 1, 1)),
        trend=model.trend,
        season=model.season,
        period=period,
        notes=list(series.notes),
        observed=series.values,
        fitted=unit * predictions,
        _calendar=series.calendar,
    )


def _score(series: Series, trial: Fit, settings: Settings) -> dict[str, Any] | None:
    """The errors on the held-out rows, beside those of repeating the last cycle."""
    held = len(trial.forecast)
    past, truth = series.values[:-held], series.values[-held:]
    cycle = period if (period := period_of(series, settings)) <= len(past) else 1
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

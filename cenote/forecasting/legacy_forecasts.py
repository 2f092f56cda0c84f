"""The forecasts of formats 1 and 2, which stored weights, and chose one form by its criterion.

Such a job shows and resumes as it did.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from cenote.forecasting import model_selection
from cenote.forecasting.combining import Blend, alone
from cenote.forecasting.fitted_series import Fit
from cenote.forecasting.initial_states import build_model
from cenote.forecasting.settings import Settings
from cenote.forecasting.weight_search import Bundle, best_end, searched
from cenote.forecasting.winters import SEASONS, TRENDS, Model
from cenote.forecasting.winters_fits import (
    broken,
    fit_from,
    holdout_scores,
    horizon_of,
    members_from,
    unfitted,
    unit_of,
    usual_period,
)
from cenote.store.record import Record
from cenote.tables.series import Series


class Form(NamedTuple):
    """A model to fit to a series, less its last `held` rows."""

    series: int
    held: int
    trend: str
    season: str


class FirstEdition:
    """Each list of forms was searched together, in `starts` runs."""

    def __init__(self, many: Sequence[Series], stored: list[list[Any]], settings: Settings) -> None:
        self._many, self._settings = many, settings
        self._forms = [[Form(*form) for form in bundle] for bundle in stored]
        self._models = [list(map(self._model, forms)) for forms in self._forms]
        self.count = len(stored) * settings.starts

    def details(self, run: int, thorough: bool) -> dict[str, Any]:
        number, start = divmod(run, self._settings.starts)
        bundle = Bundle(self._models[number], self._settings)
        return {"ends": searched([(bundle, start)], thorough)[0]}

    def fits(self, record: Record) -> list[Fit]:
        settings, starts = self._settings, self._settings.starts
        rivals: dict[tuple[int, int], list[tuple[Model, dict[str, Any]]]] = {}
        unfinished: set[int] = set()
        for number, (forms, models) in enumerate(zip(self._forms, self._models, strict=True)):
            if not record.finished.issuperset(
                runs := range(number * starts, (number + 1) * starts)
            ):
                unfinished |= {form.series for form in forms}
                continue
            for place, (form, model) in enumerate(zip(forms, models, strict=True)):
                ends = [record.findings[run]["details"]["ends"][place] for run in runs]
                rivals.setdefault(form[:2], []).append((model, best_end(ends)))
        fits = {
            key: self._fit(*key, each) for key, each in rivals.items() if key[0] not in unfinished
        }
        results = []
        for number, series in enumerate(self._many):
            fit = fits.get((number, 0)) or unfitted(series, series.problem)
            trial = fits.get((number, settings.holdout or -1))
            results.append(replace(fit, holdout=holdout_scores(series, trial, settings)))
        return results

    def _model(self, form: Form) -> Model:
        if form.trend not in TRENDS or form.season not in SEASONS:
            raise ValueError(f"unknown model {form}")
        series, settings = self._many[form.series], self._settings
        values = series.without_last(form.held).values / unit_of(series.values)
        return build_model(values, *form[2:], usual_period(series, settings), settings.warmup)

    def _fit(self, number: int, held: int, rivals: list[tuple[Model, dict[str, Any]]]) -> Fit:
        series, settings = self._many[number], self._settings
        model, end = min(
            rivals, key=lambda pair: model_selection.information(pair[0], pair[1]["squares"])
        )
        (member,) = members_from([model], [end], [held or horizon_of(series, settings)])
        if not member.is_finite():
            return broken(series)
        unit, blend = (
            unit_of(series.values),
            alone(member, model.values, model.warmup, settings.coverage),
        )
        errors = unit * (model.values - member.fitted)[model.warmup :]
        blend = Blend(blend.shares, *(unit * each for each in blend[1:]))
        fit = fit_from(series, member, blend, usual_period(series, settings), settings, errors)
        return replace(fit, nfev=sum(end["nfev"] for _, end in rivals))

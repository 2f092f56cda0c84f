"""Fitting a batch of series from end to end, in this process or in a worker."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cenote.errors import InputError
from cenote.forecasting import combining, model_selection, theta
from cenote.forecasting.cleaning import Cleaned, cleaned
from cenote.forecasting.combining import Blend
from cenote.forecasting.ensemble_member import Member
from cenote.forecasting.fitted_series import Fit
from cenote.forecasting.initial_states import build_model, filled
from cenote.forecasting.settings import Settings
from cenote.forecasting.weight_search import tuned
from cenote.forecasting.winters import fitted_alone
from cenote.forecasting.winters_fits import (
    broken,
    fit_from,
    holdout_scores,
    horizon_of,
    members_from,
    unfitted,
    unit_of,
)
from cenote.solvers.protocol import Array
from cenote.tables.series import Series

_LATEST_ROWS = 2000  # chosen: that are fitted; smoothing has long forgotten earlier ones
_LATEST_CYCLES = 8  # chosen: or so many cycles, if that is more
_SPARSE = 0.5  # chosen: the share of zeros from which a series has a rate, and no trend
_FEWEST_FOR_THETA = 6
_WILD = 10  # chosen: ranges of the data, by which a one-step forecast shows a model to be unstable


class Subject:
    """A series less its last `held` rows, ready to be fitted. Raises if it allows no model."""

    def __init__(self, series: Series, settings: Settings, held: int = 0) -> None:
        self.horizon = held or horizon_of(series, settings)
        self._series, self._settings = series.without_last(held), settings
        series = self._series
        model_selection.require_rows(series, settings)
        self._unit = unit_of(series.values)
        self._period = settings.period or model_selection.period_for(series)
        is_as_stated = bool(settings.weights) or settings.warmup is not None
        self._cleaned = (
            Cleaned(series.values, []) if is_as_stated else cleaned(series, self._period)
        )
        whole = self._cleaned.values / self._unit
        most = len(whole) if settings.warmup else max(_LATEST_ROWS, _LATEST_CYCLES * self._period)
        known = np.flatnonzero(~np.isnan(whole))
        first = int(known[-most]) if len(known) > most else 0
        self._earlier, self._values = whole[:first], whole[first:]
        rows = None if series.rows is None else series.rows[first:]
        if settings.season == "mul":
            model_selection.require_positive(series)
        pairs = model_selection.candidates(
            replace(series, values=self._values, rows=rows), settings, self._period
        )
        self._combines = not (settings.trend or settings.method or is_as_stated)
        self._is_sparse = (
            self._combines and whole[known].min() == 0 and np.mean(self._values == 0) >= _SPARSE
        )
        if self._combines:
            pairs = [pair for pair in pairs if pair[0] != "add"][: 1 if self._is_sparse else 2]
        self.models = [
            build_model(self._values, *pair, self._period, settings.warmup) for pair in pairs
        ]

    def fit(self, members: list[Member], squares: Sequence[float]) -> Fit:
        series, settings, spent = self._series, self._settings, sum(e.evaluations for e in members)
        members = self._members(members, squares)
        if not members:
            return broken(series)
        leader, warmup = combining.leader(members, self._values), settings.warmup or 0
        if self._is_sparse and leader.season == "none":
            blend = combining.sparse(leader, self._values, settings.coverage)
        elif len(members) > 1:
            blend = combining.combined(members, self._values, settings.coverage)
        else:
            blend = combining.alone(leader, self._values, warmup, settings.coverage)
        errors = self._unit * (self._values - blend.fitted)[warmup:]
        notes = [*series.notes, *self._cleaned.notes, *self._remarks(leader)]
        blend = self._bounded(blend, notes)
        fitted = self._unit * np.append(self._fitted_earlier(leader), blend.fitted)
        fitted = (fitted - self._cleaned.offset) / self._cleaned.gain
        blend = Blend(blend.shares, fitted, *(self._unit * each for each in blend[2:]))
        fit = fit_from(series, leader, blend, self._period, settings, errors)
        shares = {
            each.name: float(share) for each, share in zip(members, blend.shares, strict=True)
        }
        return replace(fit, notes=notes, models=shares, nfev=spent)

    def _members(self, members: list[Member], squares: Sequence[float]) -> list[Member]:
        if not self._combines:
            scores = list(map(model_selection.information, self.models, squares))
            members = [members[int(np.argmin(scores))]]
        elif self._is_sparse and members[0].season == "none":
            members = [theta.rate(self.models[0], self.horizon)]
        elif self.models[0].scored >= _FEWEST_FOR_THETA and not self._is_sparse:
            members = [*members, *theta.drifting(self.models[0], self.horizon)]
        low, high = self._range()
        return [
            e
            for e in members
            if e.is_finite()
            and np.abs(e.fitted - (low + high) / 2).max() <= _WILD * (high - low) + 1e-9
        ]

    def _range(self) -> tuple[float, float]:
        return float(np.nanmin(self._values)), float(np.nanmax(self._values))

    def _bounded(self, blend: Blend, notes: list[str]) -> Blend:
        """No further from the data than their range and their steepest slope could take them."""
        (low, high), whole = self._range(), filled(self._values)
        lag = min(len(self.models[0].start.factors), len(whole) - 1)
        slope = np.abs(whole[lag:] - whole[:-lag]).max() / lag
        reach = high - low + 2 * slope * np.arange(1, self.horizon + 1) + 1e-9
        forecast = np.clip(blend.forecast, low - reach, high + reach)
        if (forecast != blend.forecast).any():
            notes.append("the model runs away from the data, so its forecasts were cut back")
        ends = (each + (forecast - blend.forecast) for each in (blend.lower, blend.upper))
        floor = 0.0 if np.nanmin(self._series.values) >= 0 else -np.inf
        if (forecast < floor - 1e-9).any():
            notes.append("the forecasts stop at zero, since the series was never negative")
        return Blend(
            blend.shares, blend.fitted, *(np.maximum(each, floor) for each in (forecast, *ends))
        )

    def _fitted_earlier(self, leader: Member) -> Array:
        if not len(self._earlier):
            return self._earlier
        values = np.append(self._earlier, self._values)
        season = "add" if leader.season == "mul" and np.nanmin(values) <= 0 else leader.season
        model = build_model(values, leader.trend, season, self._period, None)
        return fitted_alone(model, leader.weights)[: len(self._earlier)]

    def _remarks(self, leader: Member) -> list[str]:
        count, period, remarks = self.models[0].scored, self._period, []
        if (
            self._settings.season is None
            and period > 1
            and count + (self._settings.warmup or 0) < 2 * period
        ):
            remarks.append(
                f"it is too short for a season: one of period {period} needs {2 * period} rows"
            )
        if len(self._earlier):
            remarks.append(f"the model rests on the latest {len(self._values):,} rows")
        if leader.name == "rate":
            remarks.append("most values are zero, so the forecast is their average rate")
        return remarks


def fit_batch(many: Sequence[Series], settings: Settings, thorough: bool) -> list[Fit]:
    subjects: dict[tuple[int, int], Subject] = {}
    many = list(many)
    for number, series in enumerate(many):
        for held in () if series.problem else (0, *filter(None, [settings.holdout])):
            try:
                subjects[number, held] = Subject(series, settings, held)
            except InputError as error:
                note = f"no holdout is scored, since without its last {held} rows {error}"
                many[number] = (
                    replace(series, notes=[note]) if held else replace(series, problem=str(error))
                )
                break
    models = [model for each in subjects.values() for model in each.models]
    horizons = [each.horizon for each in subjects.values() for _ in each.models]
    ends = tuned(models, settings, thorough=thorough)
    found = zip(members_from(models, ends, horizons), ends, strict=True)
    fits = {}
    for key, subject in subjects.items():
        own = [next(found) for _ in subject.models]
        fits[key] = subject.fit([member for member, _ in own], [end["squares"] for _, end in own])
    results = []
    for number, series in enumerate(many):
        if (fit := fits.get((number, 0))) is None:
            fit = unfitted(series, series.problem)
        elif settings.holdout and (trial := fits.get((number, settings.holdout))) is None:
            fit = replace(fit, notes=[*fit.notes, *series.notes])
        elif settings.holdout:
            fit = replace(fit, holdout=holdout_scores(series, trial, settings))
        results.append(fit)
    return results

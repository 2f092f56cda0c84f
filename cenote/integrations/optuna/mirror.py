"""A study as a `Stepper` in memory.

The stepper is made anew from the trials whenever the search space changes, and in each process
that opens the study. A trial that it did not suggest counts as a run of the user's own.
"""

import contextlib
import math
import statistics
import sys
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from cenote.api.stepper import Stepper
from cenote.errors import InputError
from cenote.integrations.optuna.parameters import Parameter, applies, parameters_of
from cenote.optimization.pruning import likely_values

Point = dict[str, Any]


class Mirror:
    def __init__(self, directions: Sequence[StudyDirection], seed: int, *, noisy: bool) -> None:
        self._signs = [-1 if each == StudyDirection.MAXIMIZE else 1 for each in directions]
        self._seed, self._noisy = seed, noisy
        self.trials: dict[int, FrozenTrial] = {}  # by number, as are the next three
        self._pending: dict[int, Point] = {}
        self._told: set[int] = set()
        self._fractions: dict[int, dict[str, float]] = {}
        self._parameters: list[Parameter] = []
        self._stepper: Stepper | None = None
        self._job: dict[str, Any] = {}  # the stepper's keywords

    def is_of(self, trials: Iterable[FrozenTrial]) -> bool:
        """A study may be deleted, and its name used again."""
        known = ((e, self.trials[e.number]) for e in trials if e.number in self.trials)
        return all(old.datetime_start == new.datetime_start for new, old in known)

    def update(self, trials: Iterable[FrozenTrial]) -> None:
        for each in trials:
            known = self.trials.get(each.number)
            if each.state != TrialState.WAITING and not (known and known.state.is_finished()):
                self.trials[each.number] = each

    def distributions(self) -> dict[str, BaseDistribution]:
        """Those that are the same from trial to trial."""
        self._parameters = parameters_of([self.trials[n] for n in sorted(self.trials)])
        return {each.name: each.distribution for each in self._parameters if each.distribution}

    def propose(self, trial: FrozenTrial) -> dict[str, Any]:
        """Values by name. There are none if nothing is known, or no new point is left."""
        if not (self._parameters or self.distributions()):
            return {}
        stepper = self._current_stepper(trial.number)
        self._tell_finished(stepper)
        for number, other in self.trials.items():
            is_running = other.state == TrialState.RUNNING and other.params
            if is_running and number != trial.number and number not in self._pending:
                self._hand_out(stepper, other)  # so that the search keeps away from it
        if (point := self._hand_out(stepper, trial)) is None:
            self._stepper = None  # a later result may give a new search something to do
            return {}
        given = [
            (each, point[each.variable]) for each in self._parameters if each.variable in point
        ]
        self._fractions[trial.number] = {e.name: at for e, at in given if e.levels is None}
        return {each.name: each.value(at) for each, at in given if each.distribution}

    def fraction(self, number: int, name: str) -> float | None:
        """Of its range, at which a parameter of a trial was proposed."""
        return self._fractions.get(number, {}).get(name)

    def _current_stepper(self, number: int) -> Stepper:
        is_pruned = any(
            e.state == TrialState.PRUNED and e.intermediate_values for e in self.trials.values()
        )
        job = {
            "bounds": {each.variable: each.bounds() for each in self._parameters},
            "objective": [f"f{n}" for n in range(len(self._signs))],
            "constraints": [f"g{n} <= 0" for n in range(len(self._constraint_names()))],
            # Estimates in place of values would mislead finite differences.
            "method": "surrogate" if is_pruned else "auto",
        }
        stated = job | {"parameters": self._parameters, "names": self._constraint_names()}
        if self._stepper is None or stated != self._job:
            # By the trial's number, so that processes which share a study propose different points.
            seed = zlib.crc32(repr((self._seed, number)).encode())
            keywords: dict[str, Any] = job | {"seed": seed, "noisy": self._noisy}
            self._stepper = Stepper(**keywords, max_evals=sys.maxsize)
            self._job, self._pending, self._told = stated, {}, set()
        return self._stepper

    def _constraint_names(self) -> list[str]:
        return sorted({name for each in self.trials.values() for name in _constraints(each)})

    def _hand_out(self, stepper: Stepper, trial: FrozenTrial) -> Point | None:
        """The search fills in what the trial does not have yet, and was not enqueued with."""
        given = trial.system_attrs.get("fixed_params", {}) | trial.params
        pairs = (
            (each.variable, each.setting(given[each.name], trial.distributions.get(each.name)))
            for each in self._parameters
            if each.name in given
        )
        if held := {variable: at for variable, at in pairs if at is not None}:
            with contextlib.suppress(InputError):  # it may contradict an inferred condition
                stepper.enqueue(held)
        for point in stepper.suggest(1):
            self._pending[trial.number] = point
        return self._pending.get(trial.number)

    def _tell_finished(self, stepper: Stepper) -> None:
        complete = [each for each in self.trials.values() if each.state == TrialState.COMPLETE]
        names, rows = self._constraint_names(), []
        for number, trial in sorted(self.trials.items()):
            if number in self._told or not trial.state.is_finished():
                continue
            if (values := self._values(trial, complete)) is None:
                continue
            self._told.add(number)
            self._fractions.pop(number, None)
            if row := self._as_run(trial, self._pending.pop(number, {})):
                excesses = [_excess(trial, name, complete) for name in names]
                results = {f"f{n}": at for n, at in enumerate(values)}
                results |= {f"g{n}": at for n, at in enumerate(excesses)}
                rows.append(
                    row | {k: v if math.isfinite(v) else math.nan for k, v in results.items()}
                )
        if rows:
            stepper.ingest(rows)

    def _values(self, trial: FrozenTrial, complete: Sequence[FrozenTrial]) -> list[float] | None:
        """Minimized. A pruned trial has an estimate, or None until some trial is complete."""
        if trial.state == TrialState.COMPLETE:
            return [sign * at for sign, at in zip(self._signs, trial.values, strict=True)]
        if trial.state == TrialState.FAIL or (step := trial.last_step) is None:
            return [math.nan] * len(self._signs)
        pairs = [(_value_at(each, step), each.value) for each in complete]
        table = self._signs[0] * np.array(pairs, float).reshape(-1, 2)
        there, final = table[np.isfinite(table).all(axis=1)].T
        if not len(final):
            return None
        last = self._signs[0] * np.array([trial.intermediate_values[step]])
        return [likely_values(last, there, final, final.min()).item()]

    def _as_run(self, trial: FrozenTrial, asked: Point) -> Point | None:
        """The settings that were really used, with any id. None if no such run can be told."""
        point: Point = {}
        for each in (each for each in self._parameters if applies(each, point)):
            at = asked.get(each.variable, each.middle)
            if each.name in trial.params:
                value, own = trial.params[each.name], trial.distributions[each.name]
                is_as_asked = (
                    each.variable in asked and each.distribution and each.value(at) == value
                )
                at = at if is_as_asked else each.setting(value, own)
            elif not asked and trial.state == TrialState.FAIL:
                return None
            if at is None:  # outside the range that the parameter has now
                return {"_id": asked["_id"]} if asked else None
            point[each.variable] = at
        return point | ({"_id": asked["_id"]} if asked else {})


def _value_at(trial: FrozenTrial, step: int) -> float:
    """Its latest report up to that step; its final value if it made none."""
    reached = [each for each in trial.intermediate_values if each <= step]
    return trial.intermediate_values[max(reached)] if reached else float(trial.values[0])


def _constraints(trial: FrozenTrial) -> Mapping[str, float]:
    if hasattr(trial, "constraints"):  # since Optuna 5
        return trial.constraints
    return {str(n): at for n, at in enumerate(trial.system_attrs.get("constraints") or ())}


def _excess(trial: FrozenTrial, name: str, complete: Sequence[FrozenTrial]) -> float:
    """A trial that lacks a constraint, as a pruned one may, gets the typical value."""
    if name in (own := _constraints(trial)):
        return own[name]
    others = [each[name] for each in map(_constraints, complete) if name in each]
    return statistics.median(others or [0.0])

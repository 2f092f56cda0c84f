"""A study as a `Stepper` in memory.

The stepper is made anew from the trials whenever the search space changes, and in each process
that opens the study. A trial that it did not suggest counts as a run of the user's own.
"""

import contextlib
import sys
import zlib
from collections.abc import Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from cenote.api.stepper import Stepper
from cenote.errors import InputError
from cenote.integrations.optuna.parameters import Parameter, applies, parameters_of
from cenote.integrations.optuna.trial_results import TrialResults

Point = dict[str, Any]
_MOST_REPEATS = 10  # chosen: points for one trial that are answered from earlier trials


class StudySearch:
    def __init__(self, directions: Sequence[StudyDirection], seed: int, *, noisy: bool) -> None:
        self._signs = [-1 if each == StudyDirection.MAXIMIZE else 1 for each in directions]
        self._seed, self._noisy = seed, noisy
        self._trials: list[FrozenTrial] = []
        self._parameters: list[Parameter] = []
        self._stepper: Stepper | None = None
        self._job: dict[str, Any] = {}  # all that the stepper was made for
        # By the trial's number: the stepper's points, and what a running trial is still to take.
        self._pending: dict[int, Point] = {}
        self._told: dict[int, Point | None] = {}
        self._proposed: dict[int, dict[str, tuple[Parameter, Any]]] = {}

    def is_of(self, trials: Sequence[FrozenTrial]) -> bool:
        """A study may be deleted, and its name used again."""
        starts = {each.number: each.datetime_start for each in trials}
        return all(starts.get(each.number) == each.datetime_start for each in self._trials[:1])

    def propose(self, trial: FrozenTrial, trials: Sequence[FrozenTrial]) -> None:
        """It gets no point if no parameter is known yet, or no new point is left."""
        self._trials = [each for each in trials if each.state != TrialState.WAITING]
        self._parameters = parameters_of(self._trials)
        if not self._parameters:
            return
        results = TrialResults(self._trials, self._signs)
        stepper = self._current_stepper(trial.number, results)
        self._tell_finished(stepper, results)
        for other in self._trials:
            is_running = other.state == TrialState.RUNNING and other.params
            if is_running and other.number != trial.number and other.number not in self._pending:
                self._hand_out(stepper, other)  # so that the search keeps away from it
        point = self._hand_out(stepper, trial)
        for _ in range(0 if self._noisy else _MOST_REPEATS):
            if not (point and (duplicate := self._duplicate_of(point))):
                break
            stepper.ingest(self._pending.pop(trial.number) | results.of(duplicate))
            point = self._hand_out(stepper, trial)
        if point is None:
            self._stepper = None  # a later result may give a new search something to do
            return
        given = (each for each in self._parameters if each.variable in point)
        self._proposed[trial.number] = {e.name: (e, point[e.variable]) for e in given}

    def proposed(self, number: int, name: str, distribution: BaseDistribution) -> list[Any]:
        """The value of one of a trial's parameters, if it has one within this distribution."""
        found = self._proposed.get(number, {}).get(name)
        return found[0].values(found[1], distribution) if found else []

    def _current_stepper(self, number: int, results: TrialResults) -> Stepper:
        job: dict[str, Any] = {
            "bounds": {each.variable: each.bounds() for each in self._parameters},
            "objective": [f"f{n}" for n in range(len(self._signs))],
            "constraints": [f"g{n} <= 0" for n in range(len(results.constraints))],
            # Estimates in place of values would mislead finite differences.
            "method": "surrogate" if results.has_estimates else "auto",
        }
        stated = job | {"parameters": self._parameters, "names": results.constraints}
        stated["lacks_peers"] = results.has_estimates and not results.complete
        if self._stepper is None or stated != self._job:
            # By the trial's number, so that processes which share a study propose different points.
            seed = derived_seed(self._seed, number)
            self._stepper = Stepper(**job, seed=seed, noisy=self._noisy, max_evals=sys.maxsize)
            self._job, self._pending, self._told = stated, {}, {}
        return self._stepper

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

    def _tell_finished(self, stepper: Stepper, results: TrialResults) -> None:
        rows = []
        for trial in self._trials:
            if trial.state.is_finished() and trial.number not in self._told:
                self._proposed.pop(trial.number, None)
                asked = self._pending.pop(trial.number, {})
                used = self._told[trial.number] = self._settings(trial, asked)
                if used or asked:
                    number = {"_id": asked["_id"]} if asked else {}
                    rows.append(number | (used or {}) | results.of(trial))
        if rows:
            stepper.ingest(rows)

    def _settings(self, trial: FrozenTrial, asked: Point) -> Point | None:
        """Those that it really had. None if they lie outside the ranges, or cannot be told."""
        point: Point = {}
        for each in (each for each in self._parameters if applies(each, point)):
            at = asked.get(each.variable, each.middle)
            if each.name not in trial.params:
                at = None if not asked and trial.state == TrialState.FAIL else at
            elif not _gives(each, asked, trial):
                at = each.setting(trial.params[each.name], trial.distributions[each.name])
            if at is None:
                return None
            point[each.variable] = at
        return point

    def _duplicate_of(self, point: Point) -> FrozenTrial | None:
        """A trial that the objective could not tell from this point.

        Many fractions of a range give one integer, and a trial may end before it asks for all.
        """
        by_name = {each.name: each for each in self._parameters}
        settings = {name: at for name, at in point.items() if name != "_id"}
        # The objective may have gained a parameter, which earlier trials know nothing of.
        unseen = {each.name for each in self._parameters if not each.when}
        for trial in self._trials:
            unseen -= trial.params.keys()
            if unseen or trial.number not in self._told or trial.state == TrialState.FAIL:
                continue
            names = [name for name, each in trial.distributions.items() if not each.single()]
            if names and all(n in by_name and _gives(by_name[n], point, trial) for n in names):
                # The search asks for one of its own points again to see whether values are noisy.
                return None if settings == self._told[trial.number] else trial
        return None


def derived_seed(*parts: int | str) -> int:
    """The same in every process, which `hash` is not."""
    return zlib.crc32(repr(parts).encode())


def _gives(parameter: Parameter, point: Point, trial: FrozenTrial) -> bool:
    """Whether the point has the value that a trial had for this parameter."""
    name, variable = parameter.name, parameter.variable
    own = parameter.values(point[variable], trial.distributions[name]) if variable in point else []
    return own == [trial.params[name]]

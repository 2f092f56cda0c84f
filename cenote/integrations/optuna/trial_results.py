"""What a finished trial tells the search: its values, each minimized, and its constraints."""

import math
import statistics
from collections.abc import Mapping, Sequence

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from cenote.optimization.pruning import likely_values


class TrialResults:
    def __init__(self, trials: Sequence[FrozenTrial], signs: Sequence[int]) -> None:
        self._signs = signs
        self.complete = [each for each in trials if each.state == TrialState.COMPLETE]
        self.constraints = sorted({name for each in trials for name in _constraints(each)})
        self.has_estimates = any(
            each.state == TrialState.PRUNED and each.intermediate_values for each in trials
        )

    def of(self, trial: FrozenTrial) -> dict[str, float]:
        """Under the names f0, f1, ... and g0, g1, ..., with NaN for a failure."""
        named = {f"f{n}": at for n, at in enumerate(self._values(trial))}
        named |= {f"g{n}": self._excess(trial, name) for n, name in enumerate(self.constraints)}
        return {name: at if math.isfinite(at) else math.nan for name, at in named.items()}

    def _values(self, trial: FrozenTrial) -> list[float]:
        """A pruned trial has an estimate. Until some trial is complete, that is its last report."""
        if trial.state == TrialState.COMPLETE:
            return [sign * at for sign, at in zip(self._signs, trial.values, strict=True)]
        if trial.state == TrialState.FAIL or (step := trial.last_step) is None:
            return [math.nan] * len(self._signs)
        pairs = [(_value_at(each, step), each.value) for each in self.complete]
        table = self._signs[0] * np.array(pairs, float).reshape(-1, 2)
        there, final = table[np.isfinite(table).all(axis=1)].T
        last = self._signs[0] * np.array([trial.intermediate_values[step]])
        return [(likely_values(last, there, final, final.min()) if len(final) else last).item()]

    def _excess(self, trial: FrozenTrial, name: str) -> float:
        """One that lacks a constraint, as a pruned one may, gets the typical value."""
        if (own := _constraints(trial).get(name)) is not None and own != -math.inf:
            return own
        others = (each[name] for each in map(_constraints, self.complete) if name in each)
        finite = list(filter(math.isfinite, others))
        return statistics.median(finite or [0.0]) if own is None else min([-1.0, *finite])


def _value_at(trial: FrozenTrial, step: int) -> float:
    """Its latest report up to that step; its final value if it made none."""
    reached = [each for each in trial.intermediate_values if each <= step]
    return trial.intermediate_values[max(reached)] if reached else float(trial.values[0])


def _constraints(trial: FrozenTrial) -> Mapping[str, float]:
    if hasattr(trial, "constraints"):  # since Optuna 5
        return trial.constraints
    return {str(n): at for n, at in enumerate(trial.system_attrs.get("constraints") or ())}

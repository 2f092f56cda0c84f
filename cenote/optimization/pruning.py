"""Which trials are stopped early, and what the models make of those.

This is the stopping form of asynchronous successive halving (Li and others 2020). At a few steps,
the rungs, a trial goes on only if it is in the better half of the latest that got so far. The
limits follow from the trials before its request, and travel with it, so no worker has to ask.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cenote.engine.counters import is_valid, violations_of
from cenote.problems.learning_curves import Cutoffs
from cenote.solvers.protocol import Answer, Array
from cenote.store.blocks import Block
from cenote.store.outputs import Outputs, concatenated

# Tuned on the networks of the benchmark, with other seeds. Thirds, or a first rung at 1/27, stop
# more trials that start slowly. They did about 2% worse, which is near the error of that test.
_REDUCTION = 2  # one in so many trials passes a rung
_RUNGS = (1 / 16, 1 / 8, 1 / 4, 1 / 2)  # of the steps of a complete trial
# The latest trials at a rung. Against all earlier ones, nearly every late trial would pass.
_RIVALS = 7  # tuned likewise
_LASTING = 0.1  # chosen: of a pruned trial's distance behind the leader, it keeps at least so much
_MOST_PEERS = 1000  # chosen: the latest blocks of trials that a new one is compared with
# The error of a pruned trial's estimate. Tuned on those networks and on simulated learning curves.
_OF_GAP = 0.5  # of its distance from the best value
_OF_CHANGE = 0.25  # of the change that it assumes after the last step


def cutoffs_from(earlier: Sequence[Block], sign: float) -> Cutoffs:
    """No trial is pruned until a feasible one is complete, or while it leads the best one."""
    peers = [each.outputs for each in earlier[-_MOST_PEERS:] if each.outputs.curves is not None]
    outputs = concatenated(peers) if peers else None
    if not outputs or not (is_complete := _is_feasible(outputs) & (outputs.steps > 0)).any():
        return Cutoffs({}, sign)
    steps, limits = outputs.steps, {}
    best = np.where(is_complete, sign * outputs.values, np.inf).argmin()
    for step in {math.ceil(share * np.median(steps[is_complete])) for share in _RUNGS}:
        values = sign * _values_at(outputs, step)
        has_reached = (is_complete | (outputs.is_pruned & (steps >= step))) & np.isfinite(values)
        if has_reached.any() and step < steps[is_complete].max():
            ranked = np.sort(values[has_reached][-_RIVALS:])
            limits[step] = float(np.fmax(ranked[len(ranked) // _REDUCTION], values[best]))
    return Cutoffs(limits, sign)


def with_estimates(answer: Answer, outputs: Outputs, sign: float) -> Answer:
    """With a likely final value for each pruned trial; +inf if there is no way to tell."""
    is_complete, steps = is_valid(outputs) & (outputs.steps > 0), outputs.steps
    if not (outputs.is_pruned.any() and is_complete.any()):
        return answer
    values, is_feasible = answer.values.copy(), _is_feasible(outputs)
    best = values[is_feasible if is_feasible.any() else is_complete].min()
    for step in np.unique(steps[outputs.is_pruned & (steps > 0)]).tolist():
        there, rows = sign * _values_at(outputs, step), outputs.is_pruned & (steps == step)
        if (is_peer := is_complete & np.isfinite(there)).any():
            values[rows] = likely_values(there[rows], there[is_peer], answer.values[is_peer], best)
    if (constraints := answer.constraints) is not None:  # it may not have given them yet
        typical = np.median(constraints[is_complete], axis=0)
        constraints = np.where(np.isnan(constraints), typical, constraints)
    return replace(answer, values=values, constraints=constraints)


def likely_values(last: Array, peers: Array, finals: Array, best: float) -> Array:
    """Of trials that were pruned at one step, where the complete trials had the values `peers`.

    That is the `last` value, plus the median of what the complete trials changed after that step.
    It is never as good as the best.
    """
    likely, least = last + np.median(finals - peers), best + _LASTING * (last - peers.min())
    return np.asarray(np.maximum(np.maximum(likely, least), np.nextafter(best, np.inf)))


def errors_of_estimates(values: Array, outputs: Outputs, best: float) -> Array:
    """Their standard deviations, and 0 for a complete trial. An early end leaves more in doubt."""
    last = _values_at(outputs, int(outputs.steps.max()))
    with np.errstate(invalid="ignore"):
        errors = _OF_GAP * np.abs(values - best) + _OF_CHANGE * np.abs(values - last)
    return np.where(outputs.is_pruned & np.isfinite(errors), errors, 0.0)


def _values_at(outputs: Outputs, step: int) -> Array:
    """A trial that ended sooner has its last value."""
    assert outputs.curves is not None
    return np.asarray(
        outputs.curves[np.arange(len(outputs.curves)), outputs.steps.clip(1, step) - 1]
    )


def _is_feasible(outputs: Outputs) -> Array:
    return np.asarray(is_valid(outputs) & (violations_of(outputs, np.ones(0))[1] == 0))

"""Noticing a gradient that disagrees with the values, for two evaluations if it agrees.

Over a step s so short that the gradient hardly changes, f rises by (g0 + g1)'s / 2. A wrong
gradient makes a line search take such steps. Finite differences then confirm the doubt.
"""

import math
from dataclasses import replace

import numpy as np

from cenote.solvers.common.compose import relay, reporting, until
from cenote.solvers.common.ranking import Incumbent
from cenote.solvers.common.roughness import outputs_at, points_in_line
from cenote.solvers.common.sizes import first_window, sides_at
from cenote.solvers.common.subspace import without_derivatives
from cenote.solvers.handover import handing_over
from cenote.solvers.protocol import (
    EPSILON,
    TINY,
    Answer,
    Array,
    Findings,
    Reason,
    Request,
    Search,
    Solver,
    Task,
    start_of,
)

# Chosen, so that a gradient which is only inexact passes.
_STRAIGHT = 0.05  # of a rise; if the slopes change by less, the step is straight
_WRONG = 0.2  # of a rise; a larger mismatch is suspect
_AGREEING = 0.05  # of a rise; two differences that are this close confirm it
_SHORT = 1e-3  # of a side, at most, for a difference
_FINER = 0.1  # of that, for a second one
_ACROSS = 1e-7  # of a side, so that curvature hides no wrong slope
_ACROSS_AFTER = 200  # requests, after which that is tried
_CLEAR_OF_ROUNDING = 1e5  # roundings by which an output must change
_MOST_DOUBTS = 3  # that come to nothing, before the gradient is trusted
_MOST_STEPS = 2000  # likewise
_KEY = "gradient"  # of the handover


def checking_gradient(solver: Solver, task: Task) -> Search[Findings]:
    """If the gradient proves wrong, begin anew without it, and say so."""
    if _KEY in task.handover:
        return (yield from _without_gradient(solver, task))
    check = _Check(task)
    findings = yield from until(relay(solver(task), check.before), lambda _: check.complaint)
    if findings.handover is None:
        yield from check.across()
    if not check.complaint:
        return findings
    start = check.best.x.tolist()
    return replace(findings, handover={_KEY: {"complaint": check.complaint, "start": start}})


def _without_gradient(solver: Solver, task: Task) -> Search[Findings]:
    state = task.handover[_KEY]

    def flagged(found: Findings) -> Findings:
        return replace(found, reason=Reason.BAD_GRADIENT, message=state["complaint"])

    def respond(request: Request) -> Search[Answer]:
        report = request.findings or Findings
        return (yield replace(request, findings=lambda: flagged(report())))

    known = task.known and (task.known[0], without_derivatives(task.known[1]))
    blind = replace(task, has_gradient=False, start=state["start"], known=known)
    findings = flagged((yield from relay(solver(blind), respond)))
    return findings if findings.handover is None else handing_over(findings, **{_KEY: state})


class _Check:
    def __init__(self, task: Task) -> None:
        self._task, self.complaint = task, ""
        self._doubts = self._steps = self._count = 0
        self._has_crossed = False
        self._last: tuple[Array, Array, Array] | None = None  # a point, its outputs, their slopes
        self.best = Incumbent(start_of(task))

    def before(self, request: Request) -> Search[Answer]:
        """A global search never ends, so it gets the step across on its way."""
        self._count += 1
        if request.enough or self._count == _ACROSS_AFTER:
            yield from reporting(self.across(), request.findings or Findings)
        request.enough = None if self.complaint else request.enough
        return (yield from self.respond(request))

    def respond(self, request: Request) -> Search[Answer]:
        answer = yield request
        is_open = self._doubts < _MOST_DOUBTS and self._steps < _MOST_STEPS
        if is_open and answer.gradients is not None and answer.values[0] < math.inf:
            self._steps += 1
            x, outputs, slopes = request.points[0].copy(), answer.values[:1], answer.gradients[:1]
            if answer.constraints is not None and answer.jacobians is not None:
                outputs = np.append(outputs, answer.constraints[0])
                slopes = np.vstack([slopes, answer.jacobians[0]])
            if not np.isnan(slopes).all():
                self.best.offer(x, (0.0, float(outputs[0])))
            if self._last and len(self._last[1]) == len(outputs):
                yield from self._compare(x, outputs, slopes, *self._last)
            self._last = x, outputs.copy(), slopes.copy()
        return answer

    def across(self) -> Search[None]:
        """Once, take a step of our own: the solver's never show what the gradient leaves out."""
        if self._has_crossed or self.complaint or self.best.value == math.inf:
            return
        self._has_crossed, self._doubts, self._steps, self._last = True, 0, 0, None
        task = first_window(replace(self._task, start=self.best.x))  # the same, within a box
        spacing = _ACROSS * (sides_at(task.width, self.best.x) / task.width.clip(TINY)).clip(0, 1)
        for x in points_in_line(task, self.best.x, spacing):
            yield from self.respond(Request(x[None], gradients=True))

    def _compare(
        self, x: Array, outputs: Array, slopes: Array, other: Array, before: Array, earlier: Array
    ) -> Search[None]:
        step, task = other - x, self._task
        near, far, rises = slopes @ step, earlier @ step, before - outputs
        sizes = np.maximum(np.abs(near), np.abs(rises))
        is_doubted = (np.abs(rises - (near + far) / 2) > _WRONG * sizes) & (
            np.abs(far - near) <= _STRAIGHT * sizes
        )
        is_doubted &= np.abs(rises) > _CLEAR_OF_ROUNDING * EPSILON * np.abs(outputs)
        length = float(np.abs(step / np.where(step, task.width, 1.0)).max())
        crosses_integers = task.integers is not None and step[task.integers].any()
        if not is_doubted.any() or length > _SHORT or crosses_integers:
            return
        self._doubts += 1
        # One-sided differences of second order, since x may lie on a bound.
        parts = np.array([0.5, 0.5 * _FINER, _FINER])
        table = yield from outputs_at(task, task.clip(x + parts[:, None] * step))
        if table.shape[1] < len(outputs):
            return
        half, finer_half, finer = table[:, : len(outputs)] - outputs
        wide, narrow = 4 * half - rises, (4 * finer_half - finer) / _FINER
        is_wrong = is_doubted & (np.abs(wide - narrow) < _AGREEING * np.abs(narrow))
        for index in np.flatnonzero(is_wrong & (np.abs(narrow - near) > _WRONG * sizes))[:1]:
            whose = f"the jac of constraint {index}" if index else "the gradient"
            ratio = near[index] / narrow[index]
            self.complaint = (
                f"{whose} disagrees with the values: along one step it gave {ratio:.3g} times "
                "their slope, so the search went on without it. Correct it, or leave it out"
            )

"""Intervals by the profile likelihood (Bates and Watts 1988, chapter 6).

One parameter is held at a value, and the others are fitted again. A limit is where the best value
has then risen by `Misfit.rise`. The root of that rise, tau, is nearly linear in the parameter, so
secants find the limit in a few steps. All of this is done by the job's own evaluations.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cenote.fitting.estimates import Misfit
from cenote.fitting.uncertainty import spread_of
from cenote.solvers.common.compose import relay, reporting
from cenote.solvers.common.subspace import Subspace
from cenote.solvers.handover import is_side
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Solver, Task
from cenote.solvers.squares.fit_archive import FitArchive
from cenote.solvers.squares.levenberg_marquardt import Descent
from cenote.solvers.squares.parameter_scales import Scales
from cenote.store.outputs import Scatter

# All chosen.
_FIRST = 0.6  # of the tangent's reach, for the first step: a bend may bring the limit nearer
_GROWTH = 4.0  # of the distance, at most, from one step to the next
_FAR = 1e6  # times the parameter's size or reach; a side that gets so far is open
_NEAR_ZERO = 0.02  # of the estimate; zero is often a pole, so it is crossed only from so near
_ON_LIMIT = 2e-3  # of tau; the last secant then leaves an error of about its square
_NARROW = 1e-5  # of the distance or the parameter; such a bracket holds a jump, or an edge
_LEAST_SIZE = 1e-3  # of the distance; a parameter that is nearer to zero counts as so large
_MOST_STEPS = 60  # on one side
_MOST_MODELS = 40  # of one descent
_SETTLED = 3e-3  # of the rise; a descent by differences that promises less has ended
_SETTLED_EXACTLY = 1e-7  # the same, where slopes cost nothing
_BETTER = 0.01  # of the rise; a fit that is so much lower has to be profiled anew
_MOST_RENEWALS = 5  # of those, in a row
_RESOLVED = 100.0  # times the fit's tolerance; a smaller rise cannot be followed
_RESOLVED_IF_ROUGH = 10.0  # the same, where the limits are approximate in any case


class _Point(NamedTuple):
    distance: float
    tau: float  # 1 at the limit; infinite where no fit was found
    x: Array


def profiling(solver: Solver, task: Task, *, objective: Mapping[str, Any]) -> Search[Findings]:
    """A costly search is profiled at its first minimum, since a budget may soon end it."""
    if is_side(task):
        return (yield from solver(task))
    profile = _Profile(task, objective)

    def respond(request: Request) -> Search[Answer]:
        report = request.findings or Findings
        if request.enough or not task.has_gradient:
            yield from profile.follow(report)
        answer = yield replace(request, findings=lambda: profile.merged(report()))
        profile.rows = answer.residual_count or profile.rows
        return answer

    findings = yield from relay(solver(task), respond)
    yield from profile.follow(lambda: findings)
    return profile.merged(findings)


class _Profile:
    def __init__(self, task: Task, objective: Mapping[str, Any]) -> None:
        self._task, self._objective, self.rows = task, objective, 0
        self._lower = FitArchive(replace(task, handover={}))  # of better fits that it has met
        self._fit: Mapping[str, Any] = {}  # the one that the limits are of
        self._limits, self._rise = np.full((task.dimension, 2), np.nan), 0.0
        self._better: Array | None = None

    def merged(self, findings: Findings) -> Findings:
        """With the limits, if they are of the best fit."""
        fit, own = _fit_in(findings), self._lower.findings()
        if (lower := _fit_in(own)) and (not fit or lower["fun"] < fit["fun"]):
            minima = [*findings.minima, *own.minima]
            fit, findings = lower, replace(own, message=findings.message, minima=minima)
        if not self._covers(fit):
            return findings
        tolerance = max(fit["tolerance"], _BETTER * self._rise)
        fit = {**fit, "limits": self._limits.tolist(), "tolerance": tolerance}
        return replace(findings, details={**findings.details, "linearized": fit})

    def follow(self, report: Callable[[], Findings]) -> Search[None]:
        def search() -> Search[None]:
            for _ in range(_MOST_RENEWALS):
                fit = _fit_in(self.merged(report()))
                if not fit or fit.get("is_early") or "limits" in fit:
                    return
                yield from self._all_limits(fit)
                if self._better is not None:
                    self._fit = {}
                    yield from self._lower.descend(self._better, to_the_end=True)
                    while (best := self._lower.best) and not (best.reason or self._lower.idle):
                        yield from self._lower.go_on(best)

        return reporting(search(), lambda: self.merged(report()))

    def _covers(self, fit: Mapping[str, Any]) -> bool:
        if not (fit and self._fit):
            return False
        x, slack = np.array(fit["x"]), max(_BETTER * self._rise, fit["tolerance"])
        is_outside = (x < self._limits[:, 0]) | (x > self._limits[:, 1])
        return abs(fit["fun"] - self._fit["fun"]) <= slack and not is_outside.any()

    def _all_limits(self, fit: Mapping[str, Any]) -> Search[None]:
        task, x = self._task, np.array(fit["x"])
        factor, normals = (np.reshape(fit[key], (-1, len(x))) for key in ("factor", "normals"))
        held = np.vstack([normals, np.eye(len(x))[(x <= task.lower) | (x >= task.upper)]])
        rank = spread_of(factor, held, is_exact=fit["is_exact"]).rank
        rise = Misfit(fit["fun"], Scatter(self.rows, math.nan, 1.0), rank, self._objective).rise
        covariance = spread_of(factor, held[:0], is_exact=fit["is_exact"]).covariance
        reaches = np.sqrt(np.diag(covariance) * rise)
        self._fit, self._better, self._rise = fit, None, float(np.nan_to_num(rise))
        self._limits[:] = np.nan
        if not rise > (_RESOLVED_IF_ROUGH if fit["roughness"] else _RESOLVED) * fit["tolerance"]:
            if not fit["roughness"]:  # so short an interval is the tangent's
                self._limits[:] = task.clip(x + [[-1], [1]] * reaches).T
            return
        for index, (reach, size) in enumerate(zip(reaches, fit["sizes"], strict=True)):
            trace = np.nan_to_num(covariance[index] / covariance[index, index])
            first = min(reach, _GROWTH * size) if reach > 0 else size
            for side, way in enumerate((-1.0, 1.0)):
                limit = yield from self._limit(index, way, _FIRST * first, way * trace)
                if self._better is not None:
                    return
                self._limits[index, side] = limit

    def _limit(self, index: int, way: float, distance: float, trace: Array) -> Search[float]:
        """`trace` is how all parameters move with the distance, at first."""
        start = np.array(self._fit["x"])
        at, bound = start[index], (self._task.lower, self._task.upper)[way > 0][index]
        inside = last = _Point(0.0, 0.0, start)
        outside: _Point | None = None
        far, room = _FAR * max(distance, abs(at)), way * (bound - at)
        for _ in range(_MOST_STEPS):
            if inside.distance >= min(room, far):
                return float(bound if room < math.inf and inside.distance >= room else way * np.inf)
            distance = min(distance if outside else _short_of_zero(at, way, inside, distance), room)
            if not distance > inside.distance:  # the step is lost in rounding
                return float(inside.x[index])
            guess = inside.x + (distance - inside.distance) * trace
            guess[index] = bound if distance >= room else at + way * distance
            point = yield from self._minimized(index, distance, guess, inside.x)
            if self._better is not None:
                break
            secant, last = _secant(last, point), point
            if abs(point.tau - 1) < _ON_LIMIT:
                is_sound = abs(secant - distance) < math.sqrt(_ON_LIMIT) * distance
                return float(at + way * min(secant if is_sound else distance, room))
            if point.tau < 1:
                trace, inside = (point.x - inside.x) / (distance - inside.distance), point
                outside = outside if outside and outside.distance > distance else None
            elif outside and distance == outside.distance:
                return float(bound if distance >= room else inside.x[index])
            else:
                outside = point
            distance = _next_distance(secant, inside, outside, abs(inside.x[index]))
        return math.nan

    def _minimized(
        self, index: int, distance: float, guess: Array, nearby: Array
    ) -> Search[_Point]:
        """The best fit with one parameter as it is in `guess`; from `nearby`, if that fails."""
        is_moved, value = np.arange(len(guess)) != index, math.inf
        for start in (guess, np.where(is_moved, nearby, guess))[: 1 + is_moved.any()]:
            if value == math.inf:
                x, value = yield from self._descended(self._task.clip(start), is_moved)
        if value < self._fit["fun"] - _BETTER * self._rise:
            self._better = x
        return _Point(distance, math.sqrt(max(value - self._fit["fun"], 0) / self._rise), x)

    def _descended(self, start: Array, is_moved: Array) -> Search[tuple[Array, float]]:
        if not is_moved.any():
            answer = yield Request(start[None])
            return start, math.inf if answer.excesses[0] else float(answer.values[0])
        part = Subspace(replace(self._task, start=start, known=None), start, is_moved)
        descent = Descent(part.task, Scales(part.task), start[is_moved])
        descent.model.adopt(self._fit, is_moved)
        settled = self._rise * (_SETTLED_EXACTLY if self._task.has_gradient else _SETTLED)

        def is_settled() -> bool:
            return descent.predicted_gain < settled and not descent.excess

        search = descent.run(lambda: is_settled() or len(descent.levels) >= _MOST_MODELS)
        yield from relay(search, part.respond)
        gain = max(descent.predicted_gain, 0.0) if is_settled() else 0.0
        return part.lift(descent.at.x), math.inf if descent.excess else descent.at.value - gain


def _fit_in(findings: Findings) -> Mapping[str, Any]:
    fit: Mapping[str, Any] = findings.details.get("linearized", {})
    return fit


def _secant(first: _Point, second: _Point) -> float:
    """The distance at which tau is 1 on their line; infinite unless that line rises."""
    if first.distance == second.distance:
        return math.inf
    slope = (second.tau - first.tau) / (second.distance - first.distance)
    return second.distance + (1 - second.tau) / slope if 0 < slope < math.inf else math.inf


def _next_distance(secant: float, inside: _Point, outside: _Point | None, size: float) -> float:
    if not outside:
        return min(secant, _GROWTH * inside.distance)
    size = min(max(size, _LEAST_SIZE * inside.distance), inside.distance)
    if outside.distance - inside.distance < _NARROW * size:
        return outside.distance  # once more from close by, as its descent may have gone astray
    is_between = inside.distance < secant < outside.distance
    return secant if is_between else (inside.distance + outside.distance) / 2


def _short_of_zero(at: float, way: float, inside: _Point, distance: float) -> float:
    left = abs(at) - inside.distance
    is_nearing = way * at < 0 and left > _NEAR_ZERO * abs(at)
    return min(distance, abs(at) - left / _GROWTH) if is_nearing else distance

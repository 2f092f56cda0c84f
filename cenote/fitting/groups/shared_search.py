"""The search for a fit with shared parameters. Its findings hold the point, under `KEY`.

The descent is in the shared parameters alone: at each of its points, every group's own are fitted
again, and `blocks.py` gives the slopes that are left. It starts from the best of some free fits, as
tried on a sample of the groups. Then each group is searched anew, until none finds a better fit.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cenote.engine.episode import answer_from
from cenote.fitting.formula_search import Starts
from cenote.fitting.groups.blocks import block_of
from cenote.fitting.groups.group_search import FitAlone, is_due, progress
from cenote.fitting.groups.grouped_model import GroupedModel, outputs_at
from cenote.fitting.models import FormulaModel
from cenote.problems.space import Space
from cenote.solvers.common.cache import gather
from cenote.solvers.common.compose import answered, relay, reporting
from cenote.solvers.common.subspace import Subspace
from cenote.solvers.protocol import Answer, Array, Findings, Reason, Request, Search, Solver, Task
from cenote.solvers.squares.levenberg_marquardt import Descent
from cenote.solvers.squares.parameter_scales import Scales
from cenote.store.outputs import Outputs

KEY = "shared"
# Chosen, and tried on simulated plates, decays and peaks.
_SAMPLE = 6  # groups on which the starts are tried
_MOST_PASSES = 5  # of new searches in every group
_GAIN = 1e-3  # of a group's value; a new search that gains less is not taken
_TIE = 1e-5  # of the sample's value
_SAMPLE_SETTLED = 1e-6  # of that value; a descent that promises less has ended
_SETTLED = 1e-11  # the same, for all the groups
_OF_OUTER = 1e-3  # of what that descent promises; the groups are fitted so much more closely
_ROUNDING = 1e-26  # of the data's squares
_MOST_MODELS = 60  # of the outer descent
_MOST_OWN_MODELS = 12  # of an inner one, which goes on at the next point
_PER_REQUEST = 100  # evaluations of a profile, after which progress is recorded


class _Fit(NamedTuple):
    """Of one group."""

    x: Array
    outputs: Outputs | None  # with slopes; None if the model fails

    @property
    def value(self) -> float:
        return math.inf if self.outputs is None else float(self.outputs.values[0])


_Fits = dict[int, _Fit]


class SharedSearch:
    """`profiled` is a local search that also finds the profile's limits, if those are wanted."""

    def __init__(
        self, model: GroupedModel, fit_alone: FitAlone, seed: int, profiled: Solver | None
    ) -> None:
        self._model, self._fit_alone, self._profiled = model, fit_alone, profiled
        self._random, space = np.random.default_rng(seed), model.pooled.space
        self._task = Task(space.lower, space.upper, has_gradient=True, has_residuals=True)
        self._x = np.where(model.space.is_free, np.nan, model.space.lower)
        self._found: dict[str, Any] = {}

    def run(self) -> Search[Findings]:
        findings = yield from reporting(self._search(), self._findings)
        return replace(findings, details=self._findings().details)

    def _findings(self) -> Findings:
        return Findings(details={KEY: {"at": self._x.tolist(), **self._found}})

    def _search(self) -> Search[Findings]:
        fits, is_converged = (yield from self._first_fits()), False
        shared = next(iter(fits.values())).x
        for number in range(_MOST_PASSES):
            has_gained = False
            for done, group in enumerate(self._model.members, 1):
                new, old = self._searched(group, shared), fits.get(group)
                if not old or new.value < (1 - _GAIN) * old.value - self._floor(group):
                    fits[group], has_gained = new, True
                if is_due(self._model, done):
                    yield from self._progress(fits)
            for group in (group for group, fit in fits.items() if fit.outputs is None):
                label = self._model.grouping.labels[group]
                message = f"the model has no value in some row of the group {label}"
                return Findings(reason=Reason.BLOCKED, message=message)
            if number and not has_gained:
                break
            fits, is_converged = yield from self._descended(fits, _SETTLED)
            shared = next(iter(fits.values())).x
        self._found["is_done"] = True
        if self._profiled:
            yield from self._profile(self._profiled)
        if not is_converged:
            return Findings(reason=Reason.STALLED, message="the shared parameters do not settle")
        return Findings(reason=Reason.CONVERGED, message="no group has found a better fit")

    def _first_fits(self) -> Search[_Fits]:
        """The best for a sample of the groups, from each one's free fit and that of all rows."""
        model, best = self._model, (math.inf, 0.0, dict[int, _Fit]())
        order = sorted(model.members, key=lambda group: -model.members[group].total)
        sample = order[:: -(-len(order) // _SAMPLE)]
        for free in (model.pooled, *(model.members[group] for group in sample)):
            start = self._fit_alone(free).details.get("linearized", {}).get("x")
            shared = self._task.clip(np.ones(self._task.dimension) if start is None else start)
            fits = {group: self._searched(group, shared) for group in sample}
            if _total(fits) < math.inf:
                fits, _ = yield from self._descended(fits, _SAMPLE_SETTLED)
            value, tie_break = _total(fits), self._tie_break(fits)
            slack = _TIE * min(value, best[0]) + sum(map(self._floor, sample))
            is_better = tie_break < best[1] if abs(value - best[0]) <= slack else value < best[0]
            if is_better or not best[2]:
                best = value, tie_break, fits
        return best[2]

    def _tie_break(self, fits: _Fits) -> float:
        """Lower is better. People expect the fit nearest to their guess, or few negatives."""
        pooled, x = self._model.pooled, np.array([each.x for each in fits.values()])
        if not pooled.guess:
            return float((x < 0).sum())
        guess = np.array(list(pooled.guess.values()))
        own = x[:, list(map(pooled.space.names.index, pooled.guess))]
        return float(np.abs(own - guess).sum())

    def _floor(self, group: int) -> float:
        """A value below this is rounding."""
        member = self._model.members[group]
        return float(_ROUNDING * np.square(member.data.observed * member.weights).sum())

    def _searched(self, group: int, shared: Array) -> _Fit:
        """From new starts, with the shared parameters as they are in a curve's point."""
        model, member = self._model, self._model.members[group]
        sides = np.where(model.is_common, shared, [member.space.lower, member.space.upper])
        held = replace(member, space=Space(member.space.names, sides.T.tolist()))
        starts = Starts(held, int(self._random.integers(2**32)))
        if guess := {name: at for name, at in member.guess.items() if name not in model.shared}:
            starts.near(guess)
        ends = starts.round(0, is_constrained=False) or [starts.any_point]
        return self._own_fit(
            member, np.where(model.is_common, shared, np.nan_to_num(ends[0])), _TIE
        )

    def _own_fit(self, member: FormulaModel, start: Array, settled: float) -> _Fit:
        """`settled` is the share of the value that may be left to gain."""
        is_own, start = ~self._model.is_common, self._task.clip(start)
        part, seen = Subspace(replace(self._task, start=start), start, is_own), dict[bytes, Any]()
        descent = Descent(part.task, Scales(part.task), start[is_own])

        def evaluate(x: Array) -> Answer:
            seen[x.tobytes()] = outputs = outputs_at(member, x, True)
            return answer_from(outputs, 1.0) if outputs else Answer(np.array([math.inf]))

        def pause() -> bool:
            is_settled = descent.predicted_gain < settled * descent.at.value
            return is_settled or len(descent.levels) >= _MOST_OWN_MODELS

        answered(relay(descent.run(pause), part.respond), _one_by_one(evaluate))
        outputs: Any = seen[(x := part.lift(descent.at.x)).tobytes()]
        return _Fit(x, outputs if outputs and np.isfinite(outputs.factors).all() else None)

    def _descended(self, fits: _Fits, settled: float) -> Search[tuple[_Fits, bool]]:
        """The fits at the best shared parameters near theirs, and whether that has converged."""
        model, is_shared, start = self._model, self._model.is_shared, next(iter(fits.values())).x
        task = Subspace(replace(self._task, start=start), start, is_shared).task
        descent, best = Descent(task, Scales(task), start[is_shared]), fits

        def evaluate(shared: Array) -> Answer:
            nonlocal best
            share = _OF_OUTER * min(
                max(descent.predicted_gain / (_total(best) or 1), settled), _GAIN
            )
            trial = {group: self._moved(group, fit, shared, share) for group, fit in best.items()}
            best = trial if _total(trial) <= _total(best) else best
            return self._reduced(trial)

        def respond(request: Request) -> Search[Answer]:
            answer = _one_by_one(evaluate)(request)
            if len(best) == len(model.members):
                yield from self._progress(best)
            return answer

        def is_settled() -> bool:
            return descent.predicted_gain <= settled * descent.at.value

        search = descent.run(lambda: is_settled() or len(descent.levels) >= _MOST_MODELS)
        yield from relay(search, respond)
        evaluate(descent.at.x)  # each group's own, as closely as the end has shown to be needed
        return best, is_settled() or descent.reason == Reason.CONVERGED

    def _moved(self, group: int, fit: _Fit, shared: Array, settled: float) -> _Fit:
        x = fit.x.copy()
        x[self._model.is_shared] = shared
        return self._own_fit(self._model.members[group], x, settled)

    def _reduced(self, fits: _Fits) -> Answer:
        """The value, as a function of the shared parameters alone."""
        if (value := _total(fits)) == math.inf:
            return Answer(np.array([value]))
        parts: list[Any] = list(fits.values())
        gradient = np.sum([each.outputs.gradients for each in parts], axis=0)
        blocks = [block_of(self._model, each.x, each.outputs.factors[0]) for each in parts]
        factor = np.linalg.qr(np.vstack([each.remainder for each in blocks]), "r")
        return _with_value(value, gradient[:, self._model.is_shared], np.asarray(factor), 0)

    def _progress(self, fits: _Fits) -> Search[None]:
        for group, fit in fits.items():
            self._x[self._model.indices[group]] = fit.x
        return progress(self._model, self._x)

    def _profile(self, solver: Solver) -> Search[None]:
        """In all the parameters at once, so they must be few."""
        model, space, count = self._model, self._model.space, 0
        is_fitted = space.is_free & ~np.isnan(self._x)
        whole = Task(space.lower, space.upper, start=self._x, has_gradient=True, has_residuals=True)

        def respond(request: Request) -> Search[Answer]:
            nonlocal count
            if (count := count + 1) % _PER_REQUEST == 0:
                yield from progress(model, self._x)
            return _one_by_one(lambda x: _joined(model, x))(request)

        findings = yield from relay(Subspace(whole, self._x, is_fitted).run(solver), respond)
        if "limits" in (fit := findings.details.get("linearized", {})):
            limits = np.full((space.dimension, 2), np.nan)
            self._x, limits[is_fitted] = np.array(fit["x"]), fit["limits"]
            self._found["limits"] = limits[space.is_free].tolist()


def _total(fits: Mapping[int, _Fit]) -> float:
    return sum(each.value for each in fits.values())


def _one_by_one(evaluate: Callable[[Array], Answer]) -> Callable[[Request], Answer]:
    def respond(request: Request) -> Answer:
        answers: Sequence[Answer] = list(map(evaluate, request.points))
        return answers[0] if len(answers) == 1 else gather([(each, 0) for each in answers])

    return respond


def _joined(model: GroupedModel, x: Array) -> Answer:
    value, gradient, factors = 0.0, np.zeros((1, len(x))), []
    for group, member in model.members.items():
        if not (outputs := outputs_at(member, x[own := model.indices[group]], True)):
            return Answer(np.array([math.inf]))
        assert outputs.gradients is not None and outputs.factors is not None
        factors.append(np.zeros((len(own), len(x))))
        value, factors[-1][:, own] = value + outputs.values[0], outputs.factors[0]
        gradient[:, own] += outputs.gradients
    rows = sum(len(each.data.observed) for each in model.members.values())
    return _with_value(value, gradient, np.vstack(factors), rows)


def _with_value(value: float, gradient: Array, factor: Array, rows: int) -> Answer:
    """With exact slopes, one residual can stand for all."""
    residuals = np.array([[math.sqrt(value)]])
    return Answer(
        np.array([value]), gradient, residuals=residuals, residual_count=rows, factors=factor[None]
    )

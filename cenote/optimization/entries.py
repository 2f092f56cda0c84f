"""Results as the user gives them, by id or as own runs: checking them, and entering them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.optimization.manual import ManualJob, Observation, Trial
from cenote.problems.output_formulas import VALUE
from cenote.problems.points import points_from
from cenote.problems.problem import Problem
from cenote.problems.return_values import EvaluationError, as_array, as_named, by_label
from cenote.problems.space import Space
from cenote.problems.variables import is_real
from cenote.report.text import assignments
from cenote.solvers.protocol import Array
from cenote.store.episode_log import USER
from cenote.store.outputs import Outputs

_DIGITS = 1e-9  # of a setting: a spreadsheet that saves it within this has not changed it
_ROUNDED = 1e-3  # chosen: of a side; a setting within this was only written with fewer digits
_NOTHING = "Nothing was recorded."
_NOTE_NAMES = (
    "note",
    "notes",
    "remark",
    "remarks",
    "comment",
    "comments",
)  # text under these needs no label


class Entry(NamedTuple):
    id: Any  # None for the user's own run
    results: Mapping[str, Any]  # the value, as "value", and the named outputs
    settings: Mapping[str, Any]  # all of an own run's; else any that may differ from those asked
    label: str = "your own run"  # for messages, if it has no id
    gradient: Any = None


class Entered(NamedTuple):
    corrected: list[int]
    added: list[tuple[str, int]]  # each own run's label and id
    repeated: list[tuple[str, int]]  # the same, of those that had been entered before


def required_results(problem: Problem) -> list[str]:
    return list(dict.fromkeys([*[VALUE] * (not problem.formulas), *problem.needed_outputs]))


def is_missing(given: Any) -> bool:
    """None, NaN, or pandas's NA."""
    is_nan = isinstance(given, float | np.floating) and math.isnan(given)
    return given is None or is_nan or type(given).__name__ == "NAType"


def enter(
    manual: ManualJob, entries: Sequence[Entry], *, corrects: bool, may_repeat: bool = False
) -> Entered:
    """Record what is new. What is recorded already may be said again, or corrected if so asked.

    With `may_repeat`, as for a sheet that is told again, that holds for own runs too.
    """
    has_own = may_repeat and any(entry.id is None for entry in entries)
    earlier = own_runs(manual) if has_own else []
    observations = [observed(manual, each, _trial(manual, each), earlier) for each in entries]
    if max(Counter(o.trial.id for o in observations if o.trial).values(), default=1) > 1:
        raise InputError(f"a point is told twice. Give one value for each. {_NOTHING}")
    observations = recognized(manual, observations) if may_repeat else observations
    repeated = [
        (entry.label, each.trial.id)
        for entry, each in zip(entries, observations, strict=True)
        if entry.id is None and each.trial and _is_told(each) and not _differs(manual, each)
    ]
    fresh = [(e, o) for e, o in zip(entries, observations, strict=True) if not _is_told(o)]
    corrected = [each for each in observations if _is_told(each) and _differs(manual, each)]
    for each in () if corrects else corrected:
        raise InputError(_complaint(manual, each))
    extended = [
        each._replace(x=each.trial.x)
        for each in observations
        if each.trial and _is_told(each) and not _differs(manual, each) and _adds(manual, each)
    ]
    for changed, informs in ((corrected, True), (extended, False)):
        if changed:
            manual.correct(changed, informs=informs)
    ids = manual.tell([each for _, each in fresh]) if fresh else []
    added = [(e.label, number) for (e, o), number in zip(fresh, ids, strict=True) if not o.trial]
    return Entered([each.trial.id for each in corrected if each.trial], added, repeated)


def own_runs(manual: ManualJob) -> list[Trial]:
    logs = manual.record.logs
    return [each for each in manual.told() if logs[each.run].proposer_of(each.place) == USER]


def observed(
    manual: ManualJob, entry: Entry, trial: Trial | None, earlier: Sequence[Trial] = ()
) -> Observation:
    """It may have the settings of one of the `earlier` runs, even outside the bounds."""
    label, space = f"run {trial.id}" if trial else entry.label, manual.space
    twins = (each for each in earlier if _has_settings(space, each, entry.settings))
    if manual.job.candidates and not trial:
        entry = entry._replace(settings=manual.job.candidates.completed(entry.settings))
    x = _point(space, like := trial or next(twins, None), entry, label)
    if not (like and (x == like.x).all()):
        manual.job.restrictions.require_admitted(x, label)
    outputs, remark = _outputs(manual.problem, _with_recorded(manual, trial, entry), label)
    if entry.gradient is not None:
        outputs = outputs._replace(gradients=as_array(entry.gradient, (1, len(x)), "jac"))
    elif manual.problem.has_gradient and not (trial and trial.outputs) and not _is_failure(outputs):
        raise InputError(
            "this job has jac=True: call tell(values, gradients), or give ingest the key 'jac'."
        )
    return Observation(trial, x, outputs, remark)


def _with_recorded(manual: ManualJob, trial: Trial | None, entry: Entry) -> Mapping[str, Any]:
    """A correction need name only the results that it changes."""
    recorded = trial.outputs.by_name() if trial and trial.outputs else {}
    needed = manual.problem.needed_outputs if manual.problem.goals else ()
    kept = {name: recorded[name] for name in needed if not is_missing(recorded.get(name))}
    return kept | dict(entry.results)


def recognized(manual: ManualJob, observations: Sequence[Observation]) -> list[Observation]:
    """With the trial of each row that has no id, but is a pending point or an own run already."""
    if all(each.trial for each in observations):
        return list(observations)
    named = {each.trial.id for each in observations if each.trial}
    own = {each.id: each for each in own_runs(manual) if each.id not in named}
    # Only a sheet with no ids at all may have lost them; else such a row is a repeat of the run.
    free = own | {each.id: each for each in (() if named else manual.waiting() + manual.told())}
    found = list(observations)
    # First the rows that agree with the record; then those that give an own run another result.
    for must_agree in (True, False):
        for row, each in enumerate(found):
            trials = [t for t in free.values() if not each.trial and (must_agree or t.id in own)]
            rivals = filter(_is_at_trial, (each._replace(trial=trial) for trial in trials))
            match = next((o for o in rivals if not (must_agree and _differs(manual, o))), None)
            if match and match.trial:
                found[row] = match._replace(x=free.pop(match.trial.id).x)
    return found


def _trial(manual: ManualJob, entry: Entry) -> Trial | None:
    if entry.id is None:
        return None
    text = str(entry.id).removesuffix(".0")
    number = int(text) if text.isdecimal() and len(text) < 20 else 0
    if trial := manual.trial(number):
        return trial
    if manual.has_lost(number) and entry.settings.keys() >= set(manual.space.names):
        return None
    ids = ", ".join(str(each.id) for each in manual.waiting())
    state = "This job has finished." if manual.is_done else "None is waiting."
    raise InputError(
        f"the id {brief(entry.id)} names no point that waits for a value. "
        f"{f'The ids are {brief(ids)}.' if ids else state} For a run of your own, give its "
        f"settings and no id; on the command line, begin with the word new. {_NOTHING}"
    )


def _point(space: Space, trial: Trial | None, entry: Entry, label: str) -> Array:
    for name in entry.settings.keys() - space.names:
        raise InputError(f"there is no variable {name!r}. {suggest(name, space.names)}")
    fixed = {each.name: each.value(each.low) for each in space.variables if each.low == each.high}
    asked = space.params(trial.x) if trial else fixed
    given = {
        name: at for name, at in entry.settings.items() if not _is_same(at, asked.get(name, ()))
    }
    if trial and not given:
        return trial.x
    for name in (e.name for e in space.variables if not (e.when or e.name in asked | given)):
        raise InputError(
            f"{label} has no id, so it needs every setting, but lacks {name}. {_NOTHING}"
        )
    try:
        x: Array = points_from(space, asked | given, label)[0]
    except InputError as error:
        is_beyond = "bounds" in str(error) and not any(map(is_missing, given.values()))
        advice = " To widen the bounds, amend the job with resume." * is_beyond
        raise InputError(f"{error}{advice} {_NOTHING}") from None
    return x


def has_other_settings(manual: ManualJob, entries: Sequence[Entry]) -> bool:
    """Whether no row is near the point of its id. Rounding a setting is no such change."""
    space, pairs = manual.space, [(e, t) for e in entries if (t := _trial(manual, e))]
    sides = np.where(space.unordered, 0.0, np.nan_to_num(space.upper - space.lower, posinf=0.0))
    return bool(pairs) and all(
        (np.abs(_point(space, trial, entry, f"run {trial.id}") - trial.x) > _ROUNDED * sides).any()
        for entry, trial in pairs
    )


def _has_settings(space: Space, trial: Trial, settings: Mapping[str, Any]) -> bool:
    params = space.params(trial.x)
    return bool(settings) and all(_is_same(at, params.get(name)) for name, at in settings.items())


def _is_same(given: Any, asked: Any) -> bool:
    if is_real(given) and is_real(asked):
        return math.isclose(given, asked, rel_tol=_DIGITS)
    return str(given) == str(asked)


def _outputs(problem: Problem, results: Mapping[str, Any], label: str) -> tuple[Outputs, str]:
    """The numbers, and the text as one remark."""
    required, numbers, series, remarks = required_results(problem), {}, {}, []
    for name, given in _itemized(problem, results, label).items():
        number = _number(given, reads_text=name in required or name == VALUE)
        if number is None and name != VALUE and (found := as_named({name: given})).names:
            series[name], number = given, found.by_name()[name]
        if number is None and (name in required or name == VALUE):
            what = "values must be numbers" if name == VALUE else f"{name} must be a number"
            raise InputError(f"{what}, not {brief(given)}; nan marks a failure. {_NOTHING}")
        if number is None:
            remarks += [f"{name}: " * (name.casefold() not in _NOTE_NAMES) + str(given)] * (
                given != ""
            )
        elif name in required or name == VALUE or not math.isnan(number):
            numbers[name] = number
    has_failed = any(math.isnan(number) for number in numbers.values())
    for name in () if has_failed else (name for name in required if name not in numbers):
        told = suggest(name, results).replace("Choose from", "It has") if results else ""
        if results.keys() == {VALUE}:
            told = f"A bare number is not enough; on the command line, write ID {name}=NUMBER."
        raise InputError(
            f"{label} has no result {'fun' if name == VALUE else name!r}. {told} Give "
            f"{', '.join('fun' if each == VALUE else each for each in required)} by name, with nan "
            f"for a failure. {_NOTHING}"
        )
    # The value of a run that has failed by another output is kept, for a later amendment.
    value = numbers.get(VALUE, math.nan)
    if VALUE not in problem.needed_outputs and (math.isnan(value) or not has_failed):
        numbers.pop(VALUE, None)
    try:
        outputs = as_named(numbers | series) if numbers else Outputs(np.empty(1))
    except EvaluationError as error:
        raise InputError(f"{label}: {error}. {_NOTHING}") from None
    if not problem.formulas or has_failed:
        value = math.nan if has_failed else value
        outputs = outputs._replace(values=np.array([value]), lacks_value=False)
    return outputs, "; ".join(remarks)


def _itemized(problem: Problem, results: Mapping[str, Any], label: str) -> Mapping[str, Any]:
    """With several objectives, the value may be a sequence with an item for each."""
    given, names = results.get(VALUE), problem.items
    if not (problem.goals and np.ndim(np.array(given, object)) == 1):
        return results
    if len(items := list(results[VALUE])) != len(names):
        wanted = f"a number for each of {', '.join(names)}, or " * bool(names)
        raise InputError(
            f"{label} has {brief(given)}. Give {wanted}the results by name. {_NOTHING}"
        )
    others = {name: each for name, each in results.items() if name != VALUE}
    return others | dict(by_label(given, names) or zip(names, items, strict=True))


def _number(given: Any, *, reads_text: bool) -> float | None:
    if is_missing(given):
        return math.nan
    try:
        return float(given if isinstance(given, str) and reads_text else as_array(given, (), ""))
    except ValueError:
        return None


def _is_failure(outputs: Outputs) -> bool:
    return not outputs.lacks_value and bool(np.isnan(outputs.values[0]))


def _is_told(observation: Observation) -> bool:
    return bool(observation.trial and observation.trial.outputs)


def _is_at_trial(observation: Observation) -> bool:
    assert observation.trial
    return bool(np.allclose(observation.x, observation.trial.x, rtol=_DIGITS, atol=0))


def _differs(manual: ManualJob, observation: Observation) -> bool:
    """Whether it contradicts the record. A further output does not."""
    assert observation.trial
    if not (before := observation.trial.outputs):
        return False
    now, old = manual.scored(observation), before.by_name()
    pairs = [(old[name], number) for name, number in now.by_name().items() if name in old]
    ours, theirs = np.array([(before.values[0], now.values[0]), *pairs]).T
    return not (np.array_equal(ours, theirs, equal_nan=True) and _is_at_trial(observation))


def _adds(manual: ManualJob, observation: Observation) -> bool:
    trial, _, outputs, remark = observation
    assert trial and trial.outputs
    is_new_text = remark not in manual.record.remarks.get((trial.run, trial.place), "")
    return is_new_text or not set(outputs.names) <= set(trial.outputs.names)


def _complaint(manual: ManualJob, observation: Observation) -> str:
    trial, space = observation.trial, manual.space
    assert trial and trial.outputs

    def stated(outputs: Outputs) -> str:
        named = assignments((name, outputs.by_name()[name]) for name in outputs.shown_names)
        if manual.problem.goals and named:
            return named
        return f"{outputs.values[0]:g}{f' ({named})' * bool(named)}"

    was, now = (assignments(space.params(at).items()) for at in (trial.x, observation.x))
    return (
        f"run {trial.id} no longer waits for a value: it has {stated(trial.outputs)}, at {was}, "
        f"and is now given {stated(manual.scored(observation))}{f', at {now}' * (now != was)}. "
        "If the first is right, change what you give; to replace it, add --correct (in Python, "
        f"call correct). To add a repeat, tell it as a new run. {_NOTHING}"
    )

"""A job by hand on the command line: adding points, giving results, and printing what waits."""

import contextlib
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

from cenote.checks import whole
from cenote.errors import InputError, say
from cenote.optimization.entries import enter, required_results
from cenote.optimization.manual import MOST_SUGGESTED, ManualJob
from cenote.optimization.result import Result, stated_value
from cenote.optimization.run_sheets import (
    require_no_values_lost,
    run_sheet,
    sheet_entries,
    typed_entries,
)
from cenote.optimization.stored_rules import kept_sums, misses_sum
from cenote.problems.output_formulas import VALUE
from cenote.problems.points import partial_point
from cenote.report import json_csv
from cenote.report.text import assignments, listed
from cenote.tables.hints import FileHints
from cenote.terminal import arguments, listings

_ROUNDING = 1e-10  # derived: of a sum's terms; the search's own blends are nearer than this


def add_points(more: int | None, at: Sequence[str], manual: ManualJob) -> None:
    """A forced point comes first, and the further ones keep away from it."""
    count = 0 if more is None else whole("--more", more, 1, MOST_SUGGESTED)
    settings = arguments.settings(at, "--at")
    point = partial_point(manual.space, settings, "--at")
    manual.pending()
    if settings:
        manual.enqueue(point[None])
        manual.pending()
    if count and (added := len(manual.suggest(count))) < count:
        cause = "the search has no more" if manual.has_room else "the budget allows no more"
        say(f"{added:,} of {count:,} points were added: {cause}.")


def give_results(
    words: Sequence[str], at: Sequence[str], corrects: bool, hints: FileHints, manual: ManualJob
) -> None:
    """`words` follow `cenote tell JOB`: results, or the file that holds them."""
    settings = arguments.settings(at, "--at")
    is_sheet = len(words) == 1 and words[0].lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))
    if is_sheet and settings:
        raise InputError("with a file, change the settings in its cells, and leave out --at.")
    if hints.stated and not is_sheet:
        raise InputError("flags such as --rows go with a file. Leave them out.")
    manual.pending_as_shown()
    if is_sheet:
        entries, remarks = sheet_entries(Path(words[0]), manual, hints)
    else:
        entries, remarks = typed_entries(words, settings, manual), []
    entered = enter(manual, entries, corrects=corrects, may_repeat=is_sheet)
    remarks += [f"run {number} is corrected." for number in entered.corrected]
    remarks += [f"{label} is recorded as run {number}." for label, number in entered.added]
    remarks += [f"{label} was recorded before, as run {n}." for label, n in entered.repeated]
    for remark in remarks:
        say(remark if remark.startswith("warning") else remark[0].upper() + remark[1:])


def print_pending(
    manual: ManualJob,
    json: bool,
    sheet: Path | None = None,
    first: Callable[[ManualJob], None] | None = None,
) -> int:
    """Close the job, after `first` has had it. Returns the exit code for a job that is new."""
    job, space = manual.job, manual.space
    with contextlib.closing(manual):
        if first:
            first(manual)
        pending = manual.pending()
    manual.launch.raise_any_error()
    result = manual.launch.outcome()
    report, name = job.report(result), shlex.quote(str(job.checkpoint))
    _warn_of_missed_sums(result)
    if sheet and pending:
        require_no_values_lost(sheet, manual)
        json_csv.write_table(run_sheet(manual, pending), sheet)
    if json:
        points = [
            {"id": each.id, "x": space.as_given(each.x), "params": space.params(each.x)}
            for each in pending
        ]
        print(json_csv.as_json({**report.fields(), "done": not pending, "points": points}))
    elif pending:
        if front := result.front:
            say(f"The front has {len(front):,} so far. To see it: cenote show {name}")
        elif result._is_feasible:
            say(f"Best so far, at {assignments(result.params.items())}: {stated_value(result, 6)}")
        print(listings.pending(space, pending))
        how = shlex.quote(str(sheet)) if sheet else _form(manual)
        say(f"Give values with: cenote tell {name} {how}")
    else:
        print(report.text())
    return report.exit_code() if result.status == "infeasible" and not result.nfev else 0


def _warn_of_missed_sums(result: Result) -> None:
    history = result.history
    for rule in kept_sums(result):
        is_missed = misses_sum(rule, history._points, _ROUNDING)
        if len(ids := history.id[is_missed & history._is_eligible & ~history._is_feasible]):
            say(
                f"warning: a run that misses {rule.describe()} cannot be the best: "
                f"{listed(map(str, ids.tolist()), ', ')}. To count it, scale its amounts to that "
                "sum, and tell it again with --correct."
            )


def _form(manual: ManualJob) -> str:
    names = required_results(manual.problem)
    return "ID=VALUE ..." if names == [VALUE] else f"ID {' '.join(f'{n}=VALUE' for n in names)} ..."

"""Whether a job is the one that a file holds, down to the data that its code reads."""

import shlex
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cenote.engine.check_evaluations import Check
from cenote.engine.session import Session
from cenote.errors import CenoteWarning
from cenote.jobs.identity.comparison import CODE, changed_keys, differences, differing_keys, refusal
from cenote.jobs.identity.file_watch import FileWatch
from cenote.jobs.identity.reevaluation import WAYS_FORWARD, Doubt, examine, reference_evaluations
from cenote.jobs.identity.relocation import relocated
from cenote.jobs.job import Job, Review
from cenote.problems.fingerprint import DIALECT, UNSEEN
from cenote.store.frames import as_stored
from cenote.store.record import Record

# The keys of a description that are read off the user's code.
_OBSERVED = ("objective", "constraints", "solver", "data", "files")
# Those of a calibration from which its residuals were made. No old one holds if they change.
_MEASURED = {"columns", "sigma", "measured", "on", "loss"}
_WAY_TO_NEW_CALIBRATION = (
    "Its residuals no longer hold, so choose another checkpoint, and give its estimates as --x0 "
    "(in Python, x0=)"
)
# From the stored description, the given one and the keys that differ, to the command that amends.
AmendingCommand = Callable[[dict[str, Any], dict[str, Any], list[str], Path], str | None]


def review(
    job: Job,
    watch: FileWatch,
    record: Record,
    path: Path,
    amending_resume: AmendingCommand,
    *,
    accepts_changes: bool,
    is_manual: bool,
) -> Review:
    """Refuse a different job, unless its owner accepts it. If unsure, evaluate points again."""
    stored, given = record.header["job"], as_stored(job.description)
    if differing_keys(stored["objective"], given["objective"]):  # perhaps only by its paths
        stored = stored | {"objective": relocated(stored["objective"], path, quietly=True)}
        record = replace(record, header=record.header | {"job": stored})
    changed = changed_keys(job, record)
    changes, doubts = changed_variables(record, given)
    changes = differences(job, record, changed) + changes * ("objective" not in changed)
    if _has_other_measurements(stored["objective"], given["objective"]):
        raise refusal(path, changes, _WAY_TO_NEW_CALIBRATION)
    if refused := [key for key in changed if not _is_acceptable(key, stored.get(key), given[key])]:
        resume = amending_resume(job.among(stored) | stored, given, refused, path)
        advice = resume and f"To keep its evaluations, amend it: {resume}"
        raise refusal(path, changes, advice or _way_to_new_job(path, "variables" in changed))
    amended = {key: given[key] for key in _OBSERVED}
    files = watch.changed(record)
    if accepts_changes and (accepted := changes + doubts + files):
        return Review(amended, accepted)
    has_raised = record.stop is not None and record.stop.get("raised", False)
    if changes and has_raised and _only_code_differs(changed, stored, given):
        doubts = ["the objective's code has changed since it raised an exception"]
        amended["mended"] = True
    elif changes:
        raise refusal(path, changes, WAYS_FORWARD)
    amended["files"] = watch.digests(stored.get("files", {}))
    amended = {key: value for key, value in amended.items() if value != stored.get(key)}
    if _is_other_dialect(stored, given):
        doubts.append("its code cannot be compared, as the job is from another release or Python")
    unseen = [
        f"{name} cannot be read" for name, (kind, _) in given["data"].items() if kind == UNSEEN
    ]
    if not (doubts or files or unseen):
        return Review(amended)
    files += unseen  # like a changed file, that is worth a warning only if no repeat settles it

    def evidence(session: Session) -> Check[None]:
        is_serious = watch.has_new_code(record)
        is_shown = yield from examine(job, session, Doubt(doubts + files, is_serious))
        if doubts or not is_shown:
            _warn(doubts + files, is_shown)

    if not (watch.noisy or is_manual) and reference_evaluations(record):
        return Review(amended, evidence=evidence)
    if watch.noisy and watch.has_new_code(record):
        raise refusal(path, files, WAYS_FORWARD)
    if doubts or watch.noisy:
        _warn(doubts + files, is_shown=False)
    return Review(amended)


def changed_variables(record: Record, given: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """What the code reads or calls that now differs: what decides values, and what may not."""
    stored = record.header["job"]
    before, after = stored.get("data", {}), given.get("data", {})
    old, new = stored["objective"], given["objective"]
    serious = {"code", "array", "number"}
    if new.get("source") and all(
        old.get(key, new[key]) == new[key] for key in ("source", "helpers")
    ):
        serious.remove("number")  # so it is a clock, or comes from the environment or a file
    if old.get("python", DIALECT)[2:] != DIALECT[2:]:
        serious = set()
    changes, doubts = [], []
    for name in sorted(before.keys() & after.keys() - record.volatile):
        kind = after[name][0]
        if before[name] == after[name] or (
            kind == "code" and old.get("python", DIALECT) != DIALECT
        ):
            continue
        if kind in serious:
            part = "code" if kind == "code" else "value"
            changes.append(f"the {part} of {name.removesuffix('()')} changed")
        else:
            doubts.append(f"the objective reads {name}, which changed")
    return changes, doubts


def _is_acceptable(key: str, stored: Any, given: Any) -> bool:
    """A formula's values can be worked out anew, so there is no need to mix them."""
    if key == "objective":
        return bool(stored["kind"] == given["kind"] and given["kind"] in ("python", "program"))
    if key == "constraints" and len(stored) == len(given):
        pairs = zip(stored, given, strict=True)
        return all(
            old == new or (isinstance(old, dict) and isinstance(new, dict)) for old, new in pairs
        )
    return key == "solver" and bool(stored and given)


def _has_other_measurements(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    is_calibration = "measured" in stored and "measured" in given
    return is_calibration and not _MEASURED.isdisjoint(differing_keys(stored, given))


def _is_other_dialect(stored: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    old, new = stored["objective"], given["objective"]
    is_same_file = new.get("source") and old.get("source") == new["source"]
    is_same_file = is_same_file and old.get("helpers", new["helpers"]) == new["helpers"]
    return old.get("python") != new.get("python") and not is_same_file


def _only_code_differs(changed: list[str], stored: dict[str, Any], given: dict[str, Any]) -> bool:
    before, after = stored["objective"], given["objective"]
    same_convention = bool(before.get("jac")) == bool(after.get("jac"))
    is_code = before["kind"] == "python" and set(changed) <= {"objective"}
    return is_code and same_convention and set(differing_keys(before, after)) <= {*CODE, "jac"}


def _way_to_new_job(path: Path, has_other_variables: bool) -> str:
    old = shlex.quote(str(path))
    table = f"run `cenote export {old} -o known.csv`, give that a column for each variable, and "
    return (
        f"To keep its evaluations, {table * has_other_variables}start a new job from them: "
        f"--warm-start {'known.csv' if has_other_variables else old} --checkpoint NEW "
        "(in Python, warm_start= and checkpoint=)"
    )


def _warn(doubts: list[str], is_shown: bool) -> None:
    fate = (
        "Two were repeated, with the same values"
        if is_shown
        else "If their values differ now, start anew"
    )
    warnings.warn(
        f"{'; '.join(doubts)}. The earlier evaluations are kept. {fate}.",
        CenoteWarning,
        stacklevel=3,
    )

"""Finding an objective's files after its job has moved.

A description holds full paths, and the `origin`: the folder in which the job file then lay.
"""

import os
import re
import shlex
import warnings
from pathlib import Path
from typing import Any

from cenote.errors import CenoteWarning
from cenote.jobs.folder import FOLDER

_PATHS = ("command", "reference", "template", "copy", "keep", "workdir")


def origin_of(path: Path) -> str:
    return os.path.dirname(os.path.abspath(path))


def relocated(objective: dict[str, Any], path: Path, *, quietly: bool = False) -> dict[str, Any]:
    """With its paths as far from the job file as they were, if its files are to be found there."""
    if not isinstance(old := objective.get("folder"), str):
        return objective
    here = origin_of(path)
    # Formats 1 and 2 have no origin.
    origin = objective.get("origin") or str(
        Path(old, FOLDER if Path(here).name == FOLDER.name else "")
    )
    if origin == here:
        return objective
    new = os.path.normpath(Path(here, os.path.relpath(old, origin)))
    moved = objective | {"folder": new}
    for key in objective.keys() & _PATHS:
        moved[key] = _rewritten(objective[key], key, old, origin, here)
    had, has = _files_of(objective), _files_of(moved)
    if (
        os.path.isdir(new)
        and has >= had
        and (has or "origin" in objective or not os.path.isdir(old))
    ):
        return moved
    if "origin" in objective and not quietly and new != old and os.path.isdir(old):
        message = f"{path} has moved without its objective, which is still taken from {old}."
        warnings.warn(message, CenoteWarning, stacklevel=2)
    return objective


def _rewritten(value: Any, key: str, old: str, origin: str, here: str) -> Any:
    if isinstance(value, list):
        return [_rewritten(each, key, old, origin, here) for each in value]

    def word(text: str) -> str:
        flag, sign, target = text.rpartition("=") if key == "command" else ("", "", text)
        file = target.rpartition(":")[0] if key == "reference" else target
        moved = os.path.normpath(Path(here, os.path.relpath(file or ".", origin)))
        is_output = Path(file).is_relative_to(old) and not os.path.exists(file)
        if os.path.isabs(file) and file.strip(os.sep) and (os.path.exists(moved) or is_output):
            return flag + sign + moved + target[len(file) :]
        return text

    if key != "command":
        return word(value)
    words = shlex.split(value)
    if (rewritten := list(map(word, words))) == words:
        return value
    return " ".join(
        each if re.fullmatch(r"[^\s'\"\\]+", each) else shlex.quote(each) for each in rewritten
    )


def _files_of(objective: dict[str, Any]) -> set[int]:
    """Which of the words that may name its files do."""
    source = objective.get("reference", "").rpartition(":")[0]
    module = source.replace(".", os.sep)
    words = [source] if source.endswith(".py") else [module, module and f"{module}.py"]
    words += [
        *shlex.split(objective.get("command", "")),
        *objective.get("template", ()),
        *objective.get("copy", ()),
    ]
    folder = objective["folder"]
    return {
        index
        for index, word in enumerate(words)
        if word.strip(os.sep) and os.path.exists(os.path.join(folder, word))
    }

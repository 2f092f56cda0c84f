"""Programs as objectives: the words that start one, with no shell, its files and its outputs."""

import os
import re
import shlex
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from itertools import compress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cenote.checks import as_path, flag
from cenote.errors import InputError, brief, suggest
from cenote.problems.output_formulas import VALUE
from cenote.problems.programs import last_lines
from cenote.problems.programs.input_files import Files
from cenote.problems.programs.named_outputs import read_outputs, without_colours
from cenote.problems.programs.output_patterns import Pattern
from cenote.problems.programs.placeholders import Precision, Text, filled_words
from cenote.problems.residuals import KEY, outputs_from
from cenote.problems.return_values import MAX_OUTPUTS, EvaluationError, as_named
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs, Reading

_Path: TypeAlias = str | os.PathLike[str]
_SCRIPTS = (".py", ".sh", ".R", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".jar")
_INTERPRETER = re.compile(r"python[\d.]*|(ba|da|z)?sh|Rscript|julia|octave|perl|ruby|node|lua")


@dataclass(frozen=True)
class Command:
    """A program to use as the objective, with `{name}` or `{name:.4f}` where each value goes.

    The last line that it prints is the value, unless `minimize` is given an `objective`.

    Args:
        line: the program and its arguments. No shell sees them.
        scratch: run each evaluation in a new folder, as all of the others but `pattern` do.
        template: input files, which are filled in as `line` is.
        copy: other files and folders that the program needs.
        read: the files in which it writes its outputs; else they are in what it prints.
        pattern: lines that hold outputs, such as "Peak stress is {stress} MPa".
        keep: a folder in which to keep those of the best and of failed evaluations.
        workdir: a folder in which to make them, such as one on a cluster's shared disk.

    Examples:
        >>> Command("simulate deck.in", template="deck.in", read="out.txt").line
        'simulate deck.in'
    """

    line: str
    _: KW_ONLY
    scratch: bool = False
    template: _Path | Sequence[_Path] = ()
    copy: _Path | Sequence[_Path] = ()
    read: _Path | Sequence[_Path] = ()
    pattern: str | Sequence[str] = ()
    keep: _Path | None = None
    workdir: _Path | None = None


SETTINGS = [each.name for each in fields(Command)][1:]
_LISTS = ("template", "copy", "read", "pattern")  # the settings that take one value or several


def command_from(table: Mapping[str, Any]) -> Command:
    """From a job's description, a TOML table or flags."""
    return Command(table["command"], **{key: table[key] for key in SETTINGS if table.get(key)})


def moved_to(command: Command, workdir: _Path) -> Command:
    """For a resume, which must not change what the program finds in its folder."""
    if not _has_own_folder(command):
        raise InputError(
            "this job's program runs in the job's folder, so it has none for --workdir to move. "
            "Leave it out, or start a new job with this one as its warm start."
        )
    return replace(command, workdir=os.path.abspath(workdir))


def _has_own_folder(command: Command) -> bool:
    brings = command.template or command.copy or command.read or command.keep or command.workdir
    return flag("scratch", command.scratch) or bool(brings)


class Program:
    vectorized = has_gradient = False

    def __init__(self, command: Command, space: Space, folder: str | None = None) -> None:
        self._command, self._space, self.home = command, space, Path(folder or os.getcwd())
        self._lists = lists = {key: _listed(key, getattr(command, key)) for key in _LISTS}
        self.keep, self.workdir = (
            None if (path := getattr(command, key)) is None else self.home / as_path(key, path)
            for key in ("keep", "workdir")
        )
        self.parent = self.workdir or self.keep  # of the evaluations' folders; None is temporary
        self.reads, self.patterns = lists["read"], list(map(Pattern, lists["pattern"]))
        for name in self.reads:
            if os.path.isabs(name) or ".." in Path(name).parts:
                raise InputError(
                    f"read is {brief(name)}, but must lie in the evaluation's own folder, so that "
                    "no other evaluation writes it. Give a name such as out.txt."
                )
        self.source = " or ".join(self.reads) or "the program's output"
        self.files = Files(self.home, lists["template"], lists["copy"], space)
        self.has_own_folder = _has_own_folder(command)
        self.needed: list[str] = []  # the outputs that the job's formulas use
        self.has_residuals, self.dimension = False, space.dimension
        self.is_compared = False  # with measurements, so it states no value of its own
        self.prefix = "cenote-"  # of the evaluations' folders
        words = _split(command.line)
        if self.has_own_folder:  # the program starts elsewhere, so files need their full paths
            words = [self._located(word, index) for index, word in enumerate(words)]
        self._plain_words = words
        self._words = [Text(word, space, "the command", is_word=True) for word in words]
        texts = [*self._words, *(each.text for each in self.files.templates.values())]
        _require_each_used(texts, space)
        self.precision = Precision(texts, space)

    def describe(self) -> dict[str, Any]:
        command, templates = self._command, self.files.templates.items()
        newer = self._lists | {
            "keep": command.keep and os.fspath(command.keep),
            "workdir": command.workdir and os.fspath(command.workdir),
            "contents": {str(path): each.digest for path, each in templates},
        }
        described = {"kind": "program", "command": command.line, "scratch": command.scratch}
        return described | {"folder": str(self.home)} | {k: v for k, v in newer.items() if v}

    def require_executable(self) -> None:
        name, *others = self._plain_words
        script = others[0] if others and _INTERPRETER.fullmatch(os.path.basename(name)) else ""
        is_there = self.files.holds(script) or (self.home / script).exists() or "{" in script
        if script.endswith(_SCRIPTS) and not is_there:
            raise InputError(f"there is no file {self.home / script} for {name} to run.")
        if self.files.holds(name) and os.sep in name:
            return
        if not shutil.which(os.path.join(self.home, name) if os.sep in name else name):
            raise InputError(
                f"the program {brief(name)} is not found, or may not be run. "
                "Give its path, as in ./simulate, or start with its interpreter."
            )

    def code(self) -> list[Path]:
        """Its executable and its scripts, as far as the command names them."""
        name, *others = self._plain_words
        found = name if os.sep in name else shutil.which(name) or name
        return [self.home / each for each in (found, *(w for w in others if w.endswith(_SCRIPTS)))]

    def paths(self) -> list[Path]:
        """All that may name a file of its own."""
        words = [word.rpartition("=")[2] for word in self._plain_words[1:]]
        return [
            *self.code(),
            *(self.home / each for each in (*words, *self._lists["copy"]) if each),
        ]

    def prepare(self, point: Array, folder: Path) -> list[str]:
        """Fill an evaluation's folder, and return the words that start it."""
        params = self._space.labels(point)
        if self.has_own_folder:
            self.files.copy_to(folder, params)
        for name in self.reads:  # an old one may have come with a folder that was copied
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if Path(name) not in self.files.templates:
                (folder / name).unlink(missing_ok=True)
        return filled_words(self._words, params)

    def outputs(self, texts: Sequence[str], cut: str = "") -> Outputs:
        """From what it printed, or from each file that is read. `cut` says if that is a part."""
        texts, reading = list(map(without_colours, texts)), Reading({}, {}, {}, cut)
        for text in texts if self.needed or not self.has_residuals else ():
            reading.update(read_outputs(text, self.needed, self.patterns))
        line = (texts[-1].strip().splitlines() or [""])[-1].strip()
        stated = self._residuals(texts, line) if self.has_residuals else None
        if not (stated or self.is_compared):
            stated = last_lines.stated_outputs(line, self.dimension)
        # It may echo its inputs, or log far more than anybody wants.
        taken = {*self._space.names, *(last_lines.JSON_KEYS if stated else ()), KEY}
        names = [name for name in reading.series if name in self.needed or name not in taken]
        kept = set(sorted(names, key=lambda name: name not in self.needed)[:MAX_OUTPUTS])
        named = as_named({name: reading.series[name] for name in names if name in kept})
        if stated:
            return (
                stated._replace(named=named.named, names=named.names, reading=reading)
                if kept
                else stated
            )
        if not (self.needed or VALUE in kept):
            advice = f"; to use one of {brief(', '.join(names))}, name it as the objective"
            raise EvaluationError(
                f"the last line of {self.source} is {brief(line)}, not a number or JSON such as "
                f'{{"value": 1.5}}{advice * bool(names)}'
            )
        return named._replace(reading=reading)

    def _residuals(self, texts: Sequence[str], last_line: str) -> Outputs:
        if not any(map(len, parts := list(map(last_lines.residuals_in, texts)))):
            raise EvaluationError(
                f"the last line of {self.source} is {brief(last_line)}, but it must end with the "
                'residuals: numbers, or JSON such as {"residuals": [0.1, -0.3]}'
            )
        return outputs_from(np.concatenate(parts))

    def _located(self, word: str, index: int) -> str:
        path = Path(self.home, word)
        is_looked_up = index == 0 and os.sep not in word
        is_own = self.files.holds(word) or os.path.normpath(word) in self.reads
        return str(path) if os.path.isfile(path) and not (is_looked_up or is_own) else word


def _listed(name: str, given: Any) -> list[str]:
    items = given if isinstance(given, list | tuple) else [given]
    if name != "pattern":
        return [str(as_path(name, each)) for each in items]
    if not all(isinstance(each, str) for each in items):
        raise InputError(f"pattern is {brief(given)}, but must be text.")
    return list(items)


def _split(line: Any) -> list[str]:
    if not (isinstance(line, str) and line.strip()):
        raise InputError(f'the command is {brief(line)}, but must be text such as "sim {{x}}".')
    try:
        return shlex.split(line)
    except ValueError as error:
        raise InputError(f"cannot split the command {brief(line)}: {error}.") from None


def _require_each_used(texts: Sequence[Text], space: Space) -> None:
    used = {name for text in texts for name in text.names}
    labels = set(compress(space.names, space.is_label))  # a candidate's name tells all the rest
    for name in () if used & labels else space.names:
        if name not in used | labels:
            strays = sorted(used - set(space.names))
            close = suggest(name, strays).startswith("Did") or len(strays) == 1
            slip = f" There is {{{'}, {'.join(strays[:5])}}}, but no variable has that name."
            raise InputError(
                f"the command never uses {name}. Put {{{name}}} where its value goes, there or in "
                f"a template. A resume takes the new line as --command.{slip * close}"
            )

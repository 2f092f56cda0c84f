"""The files that an objective may read as it runs: those that it names, and those around it.

Nobody can tell which of them it does read. So a change is only a reason to repeat an evaluation.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from cenote.problems.fingerprint import hashed
from cenote.problems.modules import in_library, users_files
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.problems.reachable_code import ReachableCode
from cenote.store.reader import begins_as_job

MOST_FILES = 200
_MOST_ENTRIES = 2000  # of a folder
_SAMPLE_BYTES = 1 << 19  # of a longer file, so many at each end stand for it, with its length
_READS = re.compile(
    r"open|load.*|read.*|genfromtxt|fromfile|memmap|connect|CDLL|File|Dataset"
    r"|run|call|check_output|check_call|Popen|system"
)


def nearby_files(problem: Problem, reachable: ReachableCode) -> dict[str, Path]:
    """By a digest of the name, which says nothing of the folder to whoever gets the job file."""
    if isinstance(program := problem.objective, Program):
        homes, named, modules = [program.home], program.paths(), set()
    elif any(map(_READS.fullmatch, reachable.mentioned)):
        homes = [
            Path(each) for each in dict.fromkeys([reachable.folder or os.getcwd(), os.getcwd()])
        ]
        texts = [each for each in sorted(reachable.texts) if each.strip(os.sep)][:_MOST_ENTRIES]
        named = [home / text for home in homes for text in texts]
        modules = set(users_files().values())  # these are loaded, and compared as code
    else:
        return {}
    files = (each for path in named for each in _within(path, 2))
    around = (each for home in homes for each in _within(home, 2))
    found: dict[str, Path] = {}
    for path in chain(files, around):
        if not (str(path) in modules or in_library(str(path)) or begins_as_job(path)):
            name = next((path.relative_to(h) for h in homes if path.is_relative_to(h)), path)
            found.setdefault(hashed([os.fsencode(name)])[:10], path)
        if len(found) >= MOST_FILES:
            break
    return found


def file_digest(path: Path) -> str | None:
    """None if it is gone or empty."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        size, head = os.fstat(file.fileno()).st_size, file.read(_SAMPLE_BYTES)
        file.seek(max(size - _SAMPLE_BYTES, len(head)))
        return hashed([b"%d" % size, head, file.read(_SAMPLE_BYTES)])[:10] if size else None
    return None


def file_digests(files: dict[str, Path], keys: Iterable[str]) -> dict[str, str]:
    return {key: digest for key in keys if key in files and (digest := file_digest(files[key]))}


def _within(path: Path, depth: int) -> Iterator[Path]:
    """A file itself, or a folder's files before those of its folders."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            yield path
        elif depth and path.is_dir() and path.parts[1:2] not in (("dev",), ("proc",), ("sys",)):
            with os.scandir(path) as entries:
                listed = sorted((e.is_dir(), e.name) for e in islice(entries, _MOST_ENTRIES))
            for _, name in listed:
                if not name.startswith((".", "__", "cenote-")):
                    yield from _within(path / name, depth - 1)

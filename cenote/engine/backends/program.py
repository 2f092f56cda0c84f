"""Running a program: one process for each evaluation, and a thread that waits for it."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

from cenote import posix
from cenote.engine.backends.interface import Call, Reply, wait_in_time
from cenote.engine.backends.parcel import guarded
from cenote.engine.threads import in_thread
from cenote.errors import InputError
from cenote.problems.programs import Program
from cenote.problems.programs.reading import decoded
from cenote.problems.readings import EvaluationError
from cenote.store.outputs import Outputs

_OUTPUT_BYTES = 8 << 20  # of a longer output, only the end is read
_RESIDUAL_BYTES = 128 << 20
_CLOCK_SLACK = 2.0  # seconds; some file systems round their times
_ERROR_TAIL_BYTES = 1000


class Programs:
    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        await in_thread(lambda: setattr(call, "reply", execute(call)), call.abandon)
        assert call.reply
        return call.reply


def execute(call: Call) -> Reply:
    """In a thread or an executor's worker: run the call's program, or else its function."""

    def evaluate() -> Outputs:
        if not isinstance(program := (problem := call.parcel.open()).objective, Program):
            return problem.evaluate(call.point, call.gradients)
        with _working_folder(program) as folder:
            outputs = problem.attempt(call.point, partial(_read, program, call, folder))
        return outputs._replace(folder=str(folder)) if program.keep else outputs

    return guarded(evaluate)


@contextlib.contextmanager
def _working_folder(program: Program) -> Iterator[Path]:
    """One that may be kept is left for the driver, which alone knows the best."""
    if not program.has_own_folder:
        yield program.home
        return
    try:
        folder = Path(tempfile.mkdtemp(prefix=program.prefix, dir=program.keep)).resolve()
    except OSError as error:
        raise InputError(f"cannot make a folder for an evaluation: {error}.") from None
    try:
        yield folder
    finally:
        if not program.keep:
            shutil.rmtree(folder, ignore_errors=True)


def _read(program: Program, call: Call, folder: Path) -> Outputs:
    try:
        words = program.prepare(call.point[0], folder)
    except OSError as error:
        raise InputError(f"cannot bring the program's files to {folder}: {error}.") from None

    def stream(name: str) -> IO[bytes]:
        return (folder / f"cenote.{name}").open("w+b") if program.keep else tempfile.TemporaryFile()

    # Files, not pipes: a grandchild that keeps a pipe open cannot hold us up.
    with stream("stdout") as output, stream("stderr") as errors:
        try:
            began = folder.stat().st_mtime
            _run(words, folder, call, output, errors)
            read = _whole if program.has_residuals else partial(_tail, size=_OUTPUT_BYTES)
            texts = [_written(folder, name, began, read) for name in program.reads]
            return program.outputs(texts or [read(output)])
        except EvaluationError as failure:
            tail = _tail(errors, _ERROR_TAIL_BYTES)
            remark = f"; its standard error ends: {tail}" if tail else ""
            raise EvaluationError(f"{failure}{remark}") from None


def _run(words: list[str], folder: Path, call: Call, output: IO[bytes], errors: IO[bytes]) -> None:
    streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": errors}
    try:
        with posix.process_group(words, cwd=folder, **streams) as process:
            wait_in_time(process, call)
    except OSError as error:
        raise EvaluationError(f"{words[0]} did not start: {error.strerror}") from None
    if code := process.returncode:
        ending = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        raise EvaluationError(f"the program {ending}")


def _written(folder: Path, name: str, began: float, read: Callable[[IO[bytes]], str]) -> str:
    path = folder / name
    if not path.is_file():
        raise EvaluationError(f"the program wrote no file {name} in its own folder")
    try:
        if path.stat().st_mtime < began - _CLOCK_SLACK:
            raise EvaluationError(f"{name} is stale: it is older than this evaluation")
        with path.open("rb") as file:
            return read(file)
    except OSError as error:
        raise EvaluationError(f"cannot read {name}: {error.strerror}") from None


def _whole(file: IO[bytes]) -> str:
    if file.seek(0, os.SEEK_END) > _RESIDUAL_BYTES:
        raise EvaluationError(f"it wrote over {_RESIDUAL_BYTES >> 20} MiB, the limit for residuals")
    return _tail(file, _RESIDUAL_BYTES)


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return decoded(file.read()).strip()

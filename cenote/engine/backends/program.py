"""Running a program: one process for each evaluation, and a thread that waits for it."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import IO, ClassVar

from cenote import posix
from cenote.engine.backends.backend import Call, Reply, wait_in_time
from cenote.engine.backends.pickled_problem import Raised, guarded
from cenote.engine.backends.program_steps import StepWatch
from cenote.engine.threads import in_thread
from cenote.errors import SurroundingsError
from cenote.problems.programs import Program
from cenote.problems.programs.named_outputs import decoded
from cenote.problems.return_values import EvaluationError
from cenote.store.outputs import Outputs

_OUTPUT_BYTES = 64 << 20  # of a longer output, only the end is read
_UNNEEDED_BYTES = 8 << 20  # the same, if the job needs only its last line
_RESIDUAL_BYTES = 128 << 20
_CLOCK_SLACK = 2.0  # seconds; some file systems round their times
_ERROR_TAIL_BYTES = 1000
_CANNOT_START = (126, 127)  # the codes of a shell and of the loader for what they cannot run


class Programs:
    tells_start: ClassVar[bool] = False

    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        await in_thread(lambda: setattr(call, "reply", execute(call)), call.abandon)
        assert call.reply
        return call.reply


def execute(call: Call) -> Reply:
    """In a thread or an executor's worker: run the call's program, or else its function."""

    def evaluate() -> Outputs:
        if not isinstance(program := (problem := call.pickled.open()).objective, Program):
            return _in_time(
                partial(problem.evaluate, call.point, call.gradients, call.cutoffs), call
            )
        with _working_folder(program) as folder:
            outputs = problem.attempt(call.point, partial(_read, program, call, folder))
        return outputs._replace(folder=str(folder)) if program.keep else outputs

    began, started = time.time(), time.perf_counter()
    reply = guarded(evaluate)
    return reply if isinstance(reply, Raised) else reply.timed(began, time.perf_counter() - started)


def _in_time(evaluate: Callable[[], Outputs], call: Call) -> Outputs:
    """A function cannot be ended. If it is late, it is left to run on."""
    if call.announce:
        call.announce()
    if call.announce or not call.timeout:
        return evaluate()
    replies: list[Reply] = []
    thread = threading.Thread(target=lambda: replies.append(guarded(evaluate)), daemon=True)
    thread.start()
    thread.join(call.timeout)
    reply = replies[0] if replies else call.timed_out()
    if isinstance(reply, Raised):
        raise reply.error
    return reply


@contextlib.contextmanager
def _working_folder(program: Program) -> Iterator[Path]:
    """One that may be kept is left for the driver, which alone knows the best."""
    if not program.has_own_folder:
        yield program.home
        return
    try:
        folder = Path(tempfile.mkdtemp(prefix=program.prefix, dir=program.parent)).resolve()
    except OSError as error:
        raise SurroundingsError(f"cannot make a folder for an evaluation: {error}.") from None
    try:
        yield folder
    finally:
        if not program.keep:
            shutil.rmtree(folder, ignore_errors=True)


def _read(program: Program, call: Call, folder: Path) -> Outputs:
    try:
        words = program.prepare(call.point[0], folder)
    except OSError as error:
        raise SurroundingsError(f"cannot bring the program's files to {folder}: {error}.") from None

    def stream(name: str) -> IO[bytes]:
        try:
            return (
                (folder / f"cenote.{name}").open("w+b")
                if program.keep
                else tempfile.TemporaryFile()
            )
        except OSError as error:
            raise SurroundingsError(f"cannot make a file for what it prints: {error}.") from None

    # Files, not pipes: a grandchild that keeps a pipe open cannot hold us up.
    with stream("stdout") as output, stream("stderr") as errors:
        try:
            began, watch = folder.stat().st_mtime, _step_watch(program, call, folder, output)
            code = _run(words, folder, call, (output, errors), watch)
            if watch and watch.look(has_ended=True):
                return watch.curve.outputs()
            _require_uncut(output, folder if program.keep else tempfile.gettempdir())
            _require_success(code, words, errors)
            read = partial(_text_of, program, sizes := list[int]())
            texts = [_written(folder, name, began, read) for name in program.reads] or [
                read(output)
            ]
            cut = f"it is over the limit of {_OUTPUT_BYTES >> 20} MiB, so only its end was read"
            outputs = program.outputs(texts, cut * (max(sizes) > _OUTPUT_BYTES))
            return watch.curve.outputs(outputs) if watch else outputs
        except EvaluationError as failure:
            tail = _tail(errors, _ERROR_TAIL_BYTES)
            remark = f"; its standard error ends: {tail}" if tail else ""
            raise EvaluationError(f"{failure}{remark}", failure.cause) from None


def _step_watch(program: Program, call: Call, folder: Path, output: IO[bytes]) -> StepWatch | None:
    if call.cutoffs is None:
        return None
    problem = call.pickled.open()
    needs = [name for each in problem.formulas for name in each.needs]
    return StepWatch(program, needs, problem.curve_at(call.point, call.cutoffs), folder, output)


def _run(
    words: list[str], folder: Path, call: Call, files: Sequence[IO[bytes]], watch: StepWatch | None
) -> int:
    streams = {"stdin": subprocess.DEVNULL, "stdout": files[0], "stderr": files[1]}
    # Python would hold back what it prints to a file until it ends.
    environment = {"PYTHONUNBUFFERED": "1"} | dict(os.environ) if watch else None
    try:
        with posix.process_group(words, cwd=folder, env=environment, **streams) as process:
            wait_in_time(process, call, watch.follow if watch else None)
    except OSError as error:
        raise _cannot_start(words, f"{error.strerror}: {error.filename or words[0]}") from None
    return process.returncode


def _require_success(code: int, words: list[str], errors: IO[bytes]) -> None:
    if code in _CANNOT_START:
        raise _cannot_start(words, _tail(errors, _ERROR_TAIL_BYTES) or f"exit code {code}")
    if code:
        ending = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        raise EvaluationError(
            f"the program {ending}", "signal" if posix.was_told_to_end(code) else None
        )


def _cannot_start(words: list[str], reason: str) -> SurroundingsError:
    return SurroundingsError(
        f"the program {words[0]} cannot start ({reason}). No evaluation was spent on that: "
        "fix it, then resume."
    )


def _require_uncut(file: IO[bytes], folder: object) -> None:
    """Few programs notice a write that fails. Where theirs did, one more byte fails too."""
    size = file.seek(0, os.SEEK_END)
    try:
        os.pwrite(file.fileno(), b"\n", size)
        file.truncate(size)
    except OSError as error:
        raise EvaluationError(
            f"its output may be cut off, as the disk of {folder} takes no more ({error.strerror})"
        ) from None


def _written(folder: Path, name: str, began: float, read: Callable[[IO[bytes]], str]) -> str:
    path = folder / name
    if not path.is_file():
        raise EvaluationError(f"the program wrote no file {name} in its own folder")
    try:
        if path.stat().st_mtime < began - _CLOCK_SLACK:
            raise EvaluationError(f"{name} is stale: it is older than this evaluation")
        with contextlib.suppress(PermissionError), path.open("r+b") as file:
            _require_uncut(file, folder)
        with path.open("rb") as file:
            return read(file)
    except OSError as error:
        raise EvaluationError(f"cannot read {name}: {error.strerror}") from None


def _text_of(program: Program, sizes: list[int], file: IO[bytes]) -> str:
    """Its size is added to `sizes`."""
    sizes.append(size := file.seek(0, os.SEEK_END))
    if not program.has_residuals:
        most = _OUTPUT_BYTES if program.needed else _UNNEEDED_BYTES
        return _tail(file, most).partition("\n")[2] if size > most else _tail(file, most)
    if size > _RESIDUAL_BYTES:
        raise EvaluationError(f"it wrote over {_RESIDUAL_BYTES >> 20} MiB, the limit for residuals")
    return _tail(file, _RESIDUAL_BYTES)


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return decoded(file.read()).strip()

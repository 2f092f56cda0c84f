"""Running a program: one process for each evaluation, and a thread that waits for it."""

import os
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from typing import IO

from cenote import posix
from cenote.engine.backends.interface import Call, Reply, wait_in_time
from cenote.engine.backends.parcel import guarded
from cenote.engine.threads import in_thread
from cenote.problems.programs import Program
from cenote.problems.readings import EvaluationError
from cenote.store.outputs import Outputs

_LAST_LINE_BYTES = 1 << 20
_ERROR_TAIL_BYTES = 1000


class Programs:
    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        await in_thread(lambda: setattr(call, "reply", execute(call)), call.abandon)
        assert call.reply
        return call.reply


def execute(call: Call) -> Reply:
    """In a thread or an executor's worker: run the call's program, or else its function."""

    def evaluate() -> Outputs:
        if isinstance((problem := call.parcel.open()).objective, Program):
            return problem.attempt(call.point, partial(_read, problem.objective, call))
        return problem.evaluate(call.point, call.gradients)

    return guarded(evaluate)


def _read(program: Program, call: Call) -> Outputs:
    # Files, not pipes: a grandchild that keeps a pipe open cannot hold us up.
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        try:
            _run(program, call, output, errors)
            return program.outputs((_tail(output, _LAST_LINE_BYTES).splitlines() or [""])[-1])
        except EvaluationError as failure:
            tail = _tail(errors, _ERROR_TAIL_BYTES)
            remark = f"; its standard error ends: {tail}" if tail else ""
            raise EvaluationError(f"{failure}{remark}") from None


def _run(program: Program, call: Call, output: IO[bytes], errors: IO[bytes]) -> None:
    words = program.arguments(call.point[0])
    streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": errors}
    with program.working_folder() as folder:
        try:
            with posix.process_group(words, cwd=folder, **streams) as process:
                wait_in_time(process, call)
        except OSError as error:
            raise EvaluationError(f"{words[0]} did not start: {error.strerror}") from None
    if code := process.returncode:
        ending = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        raise EvaluationError(f"the program {ending}")


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return file.read().decode("utf-8-sig", errors="replace").strip()

"""Following a program's output while it runs, to end it at the step at which it is pruned."""

import contextlib
import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from cenote import posix
from cenote.problems.learning_curves import LearningCurve
from cenote.problems.programs import Program
from cenote.problems.programs.named_outputs import decoded
from cenote.problems.programs.steps import steps_in

_POLL = 0.01  # chosen: seconds between two looks, at least
_SLOWER = 10  # chosen: and so many times as long as the last look took
_GRACE = 5.0  # chosen: seconds in which a program may end by itself, after SIGTERM
_MOST_BYTES = 64 << 20  # of an output, in which steps are sought


class StepWatch:
    def __init__(
        self,
        program: Program,
        needs: Sequence[str],
        curve: LearningCurve,
        folder: Path,
        printed: IO[bytes],
    ) -> None:
        self._program, self._needs, self.curve = program, needs, curve
        self._files, self._printed = [folder / name for name in program.reads], printed
        self._sizes: list[int] = []

    def follow(self, process: subprocess.Popen[bytes]) -> None:
        """Until the program has ended, or can no longer be pruned."""
        while self.curve.may_be_pruned and process.poll() is None:
            began = time.perf_counter()
            if self.look(has_ended=False):
                posix.end_group(process, _GRACE)
                return
            time.sleep(max(_POLL, _SLOWER * (time.perf_counter() - began)))

    def look(self, *, has_ended: bool) -> bool:
        """Whether it is pruned. That must not depend on how far it had got before we looked."""
        if self.curve.is_pruned:
            return True
        # The program shares the position in what it prints, so that must not be moved.
        contents = list(map(_content, self._files)) or [
            os.pread(self._printed.fileno(), self._printed_size, 0)
        ]
        if not has_ended and self._sizes == (sizes := list(map(len, contents))):
            return False
        texts = [decoded(each) for each in contents]
        if not has_ended:
            self._sizes, texts = sizes, [each[: each.rfind("\n") + 1] for each in texts]
        return any(
            map(self.curve.add, steps_in(self._program, texts, self._needs, len(self.curve.values)))
        )

    @property
    def _printed_size(self) -> int:
        return min(os.fstat(self._printed.fileno()).st_size, _MOST_BYTES)


def _content(path: Path) -> bytes:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(_MOST_BYTES)
    return b""

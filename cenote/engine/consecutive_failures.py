"""Failures in a row, which may be those of the surroundings and not of their points."""

import time
from typing import NamedTuple

from cenote.store.blocks import Block

# Chosen: after so many failures in a row, a point that worked is evaluated again as a control.
_SUSPECT = 5  # doubling with each control that works
_SUSPECT_AT_END = 3  # of a launch
_WITH_SIGNAL = 2.0  # chosen: seconds by which a signal may reach a program before its driver


class Failure(NamedTuple):
    run: int
    places: list[int]
    serial: int  # how many evaluations had ended with it
    time: float


class ConsecutiveFailures:
    def __init__(self) -> None:
        self.failures: list[Failure] = []
        self._suspect = _SUSPECT

    def __len__(self) -> int:
        return len(self.failures)

    def add(self, block: Block, serial: int) -> None:
        places = list(range(block.first, block.end))
        self.failures.append(Failure(block.run, places, serial, time.monotonic()))

    def clear_until(self, serial: int) -> None:
        """An evaluation has worked, so the failures before it began were those of their points."""
        self.failures = [each for each in self.failures if each.serial > serial]

    def forget(self, repeated: Block) -> None:
        """It has a value now, which must not be withdrawn with the others."""
        for each in self.failures:
            if each.run == repeated.run and repeated.first in each.places:
                each.places.remove(repeated.first)
        self.failures = [each for each in self.failures if each.places]

    def clear_after_control(self, serial: int) -> None:
        """A control has worked."""
        self.clear_until(serial)
        self._suspect *= 2

    def is_suspect(self, *, at_end: bool = False) -> bool:
        return len(self) >= (_SUSPECT_AT_END if at_end else self._suspect)

    def recent(self) -> list[Failure]:
        return [each for each in self.failures if time.monotonic() - each.time < _WITH_SIGNAL]

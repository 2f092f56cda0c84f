"""What a job file says of a change to the job's problem or method."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cenote.store.shapes import fits

_SHAPE = {
    "job": dict,
    "changes": [str],
    "time": float,
    "was": dict,
    "floor": int,
    "outside": [list],
    "rewrites": bool,
}


class Amendment(NamedTuple):
    changes: list[str]  # a phrase for each
    time: float
    was: dict[str, Any]  # the value that each new variable had before
    counts: dict[int, int]  # how many evaluations each run had
    former_starts: int  # the number of runs before it
    floor: int  # if it changed that number, every run goes on from this place; else 0

    @property
    def evaluations(self) -> int:
        return sum(self.counts.values())


def require_sound(event: dict[str, Any]) -> None:
    if not fits(event, _SHAPE):
        raise ValueError("not an amendment")


def places_by_run(stored: list[list[Any]]) -> dict[int, NDArray[Any]]:
    return {int(run): np.frombuffer(places, "<i8") for run, places in stored}

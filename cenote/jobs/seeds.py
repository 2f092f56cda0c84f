"""From any seed that SciPy takes to one that a job's file can hold."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np

from cenote.checks import whole
from cenote.store import reader

_LIMIT = 2**63


def checked_seed(name: str, given: Any, *, checkpoint: Path | None) -> int:
    """None draws one, unless the job exists and so has drawn it."""
    if given is None and checkpoint and reader.begins_as_job(checkpoint):
        return int(reader.read(checkpoint).header["job"].get("seed", 0))
    if isinstance(given, np.random.RandomState):
        return int(given.randint(2**31))
    is_huge = isinstance(given, numbers.Integral) and int(given) >= _LIMIT
    if given is None or is_huge or isinstance(given, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(given).integers(_LIMIT))
    return whole(name, given, 0)

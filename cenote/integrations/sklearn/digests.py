"""Digests by which a checkpoint tells whether its scores are those of the same search."""

import inspect
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import joblib
import numpy as np
from scipy import sparse

from cenote.problems.fingerprint import digest

_NO_EFFECT = ("n_jobs", "verbose", "memory")  # on a score


def short_digest(*parts: Any) -> int:
    """Short enough for a float to hold."""
    return int(joblib.hash(_plain(parts))[:12], 16)


def _plain(given: Any) -> Any:
    """As data that can be pickled, and that fitting leaves as they were."""
    if isinstance(given, Mapping):
        return {str(key): _plain(each) for key, each in given.items() if key not in _NO_EFFECT}
    if isinstance(given, list | tuple):
        return list(map(_plain, given))
    if sparse.issparse(given):
        (table := given.tocsr(copy=True)).sum_duplicates()
        return table.shape, table.data, table.indices.astype(int), table.indptr.astype(int)
    if hasattr(given, "get_params") and not isinstance(given, type):
        return type(given).__qualname__, _plain(given.get_params(deep=False))
    if inspect.isfunction(given) or isinstance(given, partial):
        return digest(given)
    if isinstance(given, np.ndarray) or hasattr(given, "to_numpy"):
        return given
    return re.sub(r" at 0x\w+", "", repr(given))

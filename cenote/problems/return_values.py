"""Checks on the shape of what a user's function returns."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.solvers.protocol import Array
from cenote.store.outputs import Cause, Outputs

MAX_OUTPUTS = 1000


class EvaluationError(Exception):
    """An evaluation gave no value, for a reason that is recorded while the search goes on."""

    def __init__(self, note: str, cause: Cause | None = None) -> None:
        super().__init__(note)
        self.cause = cause


def as_named(returned: Mapping[Any, Any], count: int = 1) -> Outputs:
    """The numbers among named outputs. Their value is left for `Problem.complete` to find."""
    columns = {}
    for name, given in returned.items():
        with contextlib.suppress(InputError):
            columns[str(name)] = as_array(given, (count,), "")
    if len(columns) > MAX_OUTPUTS:
        raise EvaluationError(f"it gave {len(columns):,} outputs; the limit is {MAX_OUTPUTS:,}")
    named = np.array(list(columns.values())).reshape(len(columns), count).T
    return Outputs(np.full(count, np.nan), named=named, names=tuple(columns), lacks_value=True)


def as_array(returned: Any, shape: tuple[int, ...], source: str) -> Array:
    """What a user's function returned, in the shape that it must be able to take."""
    try:
        array = np.asarray(returned)
        if returned is None or array.dtype.kind in "SUc":
            raise TypeError
        return array.astype(float).reshape(shape)
    except OverflowError:
        return np.full(np.shape(returned), np.inf).reshape(shape)
    except (TypeError, ValueError):
        count = int(np.prod(shape))
        wanted = {1: "one real number"}.get(count, f"{count} real numbers")
        raise InputError(
            f"{source} returned {brief(returned)}, but must return "
            f"{'real numbers' if count < 0 else wanted}."
        ) from None

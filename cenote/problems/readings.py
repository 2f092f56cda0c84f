"""Checks on the shape of what a user's function returns."""

from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.solvers.protocol import Array


class EvaluationError(Exception):
    """An evaluation gave no value, for a reason that is recorded while the search goes on."""


def as_value(returned: Any) -> float:
    return float(as_array(returned, (1,), "the objective")[0])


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

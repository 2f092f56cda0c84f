"""Checks on the shape of what a user's function returns."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.solvers.protocol import Array
from cenote.store.blocks import WARM
from cenote.store.outputs import HIDDEN, Cause, Outputs, Reading
from cenote.store.record import Record

MAX_OUTPUTS = 1000  # of one job
ITEMS_END = f"{HIDDEN}items"  # an output that follows those which a function returned as a sequence
# The last is a series's plain value. The others are stored too, so that an amendment can use them.
SUMMARIES: dict[str, Callable[..., Any]] = {
    "min": np.min,
    "max": np.max,
    "mean": np.mean,
    "sum": np.sum,
}
REDUCTIONS = SUMMARIES | {"last": lambda series, axis: np.take(series, -1, axis)}


class EvaluationError(Exception):
    """An evaluation gave no value, for a reason that is recorded while the search goes on."""

    def __init__(self, note: str, cause: Cause | None = None) -> None:
        super().__init__(note)
        self.cause = cause


def summary_name(function: str, name: str) -> str:
    return f"{HIDDEN}{function}({name})"


def as_named(returned: Mapping[Any, Any], count: int = 1) -> Outputs:
    """The numbers and series among named outputs. `Problem.complete` finds their value."""
    columns: dict[str, Array] = {}
    series: dict[str, Array] = {}
    for key, given in returned.items():
        with contextlib.suppress(InputError):
            table = as_array(given, (count, -1), "")
            length = table.shape[1]
            if length == 1 or (length and length in np.shape(given)[count > 1 :]):  # no matrix
                columns[str(key)] = table[:, -1]
                series |= {str(key): table} if length > 1 else {}
    if (size := sum(not name.startswith(HIDDEN) for name in columns)) > MAX_OUTPUTS:
        raise EvaluationError(f"it gave {size:,} outputs; the limit is {MAX_OUTPUTS:,}")
    for name, table in series.items():
        with np.errstate(all="ignore"):
            columns |= {summary_name(key, name): each(table, 1) for key, each in SUMMARIES.items()}
    named = np.array(list(columns.values())).reshape(len(columns), count).T
    outputs = Outputs(np.full(count, np.nan), named=named, names=tuple(columns), lacks_value=True)
    return outputs._replace(reading=Reading(series, {}, {})) if series else outputs


def as_items(returned: Any, names: Sequence[str], count: int = 1) -> Outputs:
    """A sequence whose items take these names. For many points: a tuple, or a row for each."""
    if (labelled := by_label(returned, names)) is not None:
        return as_named(labelled, count)
    items = _detached(returned)
    if count > 1 and not isinstance(items, tuple):
        items = tuple(np.transpose(items)) if np.shape(items) == (count, len(names)) else ()
    elif not isinstance(items, list | tuple):
        items = () if items is None or isinstance(items, str) else tuple(np.ravel(items))
    if count == len(items) == 1 and isinstance(items[0], float) and not np.isfinite(items[0]):
        return Outputs(np.array([np.nan]))
    outputs = as_named(dict(zip(names, items, strict=False)), count)
    if len(items) != len(names) or outputs.shown_names != list(names):
        shape = f", as a tuple of arrays or with shape ({count}, {len(names)})" * (count > 1)
        raise InputError(
            f"the function returned {brief(returned)}, but must return just {len(names)}: a number "
            f"for each of {', '.join(names)}{shape}. To give other outputs too, return a mapping "
            "of names to numbers."
        )
    return outputs.with_named({ITEMS_END: np.zeros(count)})


def by_label(returned: Any, names: Sequence[str]) -> Mapping[Any, Any] | None:
    """A named tuple, a Series or a DataFrame that has any of these names, as a mapping."""
    labelled = returned._asdict() if hasattr(returned, "_asdict") else returned
    has_names = hasattr(labelled, "keys") and not set(names).isdisjoint(labelled.keys())
    return dict(labelled) if has_names else None


def recorded_items(record: Record) -> list[str]:
    """The names that a function's items have had. They stay, however the job is amended."""
    blocks = (each for run, many in record.blocks.items() if run != WARM for each in many)
    every = (each.outputs.names for each in blocks) if record.has_names else ()
    names = next(filter(None, every), ())
    end = names.index(ITEMS_END) if ITEMS_END in names else 0
    return [name for name in names[:end] if not name.startswith(HIDDEN)]


def as_array(returned: Any, shape: tuple[int, ...], source: str) -> Array:
    """What a user's function returned, in the shape that it must be able to take.

    A masked number becomes NaN.
    """
    try:
        array = np.asarray(_detached(returned))
        if returned is None or array.dtype.kind in "SUc":
            raise TypeError
        array = array.astype(float)
        if type(returned) is not np.ndarray and hasattr(returned, "filled"):
            array[np.ma.getmaskarray(returned)] = np.nan
        return array.reshape(shape)
    except OverflowError:
        return np.full(np.shape(returned), np.inf).reshape(shape)
    except (TypeError, ValueError):
        count = int(np.prod(shape))
        wanted = {1: "one real number"}.get(count, f"{count} real numbers")
        raise InputError(
            f"{source} returned {brief(returned)}, but must return "
            f"{'real numbers' if count < 0 else wanted}."
        ) from None


def _detached(returned: Any) -> Any:
    """A tensor that requires its gradient, or lies on another device, gives numpy no numbers."""
    if isinstance(returned, list | tuple) and any(hasattr(each, "detach") for each in returned):
        return list(map(_detached, returned))
    if hasattr(type(returned), "detach"):
        returned = returned.detach()
        return returned.cpu() if hasattr(returned, "cpu") else returned
    return returned

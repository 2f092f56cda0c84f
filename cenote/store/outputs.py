"""What evaluations gave, by name. Only `as_table` and `from_table` know an order of columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Outputs(NamedTuple):
    """Of k evaluations in n variables, as the objective and its m constraints gave them."""

    values: NDArray[Any]  # (k,)
    constraints: NDArray[Any] | None = None  # (k, m)
    gradients: NDArray[Any] | None = None  # (k, n)
    jacobians: NDArray[Any] | None = None  # (k, m, n)
    named: NDArray[Any] | None = None  # (k, p): a simulator's or a model's outputs
    names: tuple[str, ...] = ()  # of those
    kinds: str = ""  # for each constraint, "<" if it must be <= 0 and "=" if it must be 0
    note: str | None = None  # why they failed; a file keeps it in an event of its own
    # These are not stored.
    lacks_value: bool = False  # it is still to be worked out from the named outputs
    folder: str | None = None  # in which a program ran, if that may be kept

    @property
    def layout(self) -> list[Any]:
        """Which outputs there are, in the arguments of `from_table`; none that is not needed."""
        layout = [self.kinds, self.gradients is not None]
        return [*layout, list(self.names)] if self.names else layout if any(layout) else []

    @property
    def equalities(self) -> NDArray[Any]:
        return np.array([kind == "=" for kind in self.kinds], dtype=bool)

    def rows(self, rows: slice | NDArray[Any]) -> "Outputs":
        return Outputs._make(part[rows] if isinstance(part, np.ndarray) else part for part in self)

    def as_table(self) -> NDArray[Any]:
        arrays = [part for part in self if isinstance(part, np.ndarray)]
        return np.concatenate([part.reshape(len(part), -1) for part in arrays], axis=1)

    @staticmethod
    def from_table(
        table: NDArray[Any],
        size: int,
        kinds: str = "",
        gradients: bool = False,
        names: Sequence[str] = (),
    ) -> "Outputs":
        """The inverse of `as_table`, given the number of variables and the layout."""
        is_sound = isinstance(gradients, bool) and all(isinstance(name, str) for name in names)
        if kinds.strip("<=") or not is_sound:
            raise ValueError("not a layout")
        count = 1 + len(kinds)
        outputs = Outputs(table[:, 0], table[:, 1:count] if kinds else None, kinds=kinds)
        if names:
            outputs = outputs._replace(named=table[:, -len(names) :], names=tuple(names))
        if not gradients:
            return outputs
        slopes = table[:, count : count * (1 + size)].reshape(len(table), count, size)
        return outputs._replace(gradients=slopes[:, 0], jacobians=slopes[:, 1:] if kinds else None)


def width_of(size: int, kinds: str = "", gradients: bool = False, names: Sequence[str] = ()) -> int:
    """Of a table with this layout."""
    return (1 + len(kinds)) * (1 + size * gradients) + len(names)


def failure(note: str, count: int = 1) -> Outputs:
    return Outputs(np.full(count, np.nan), note=note)


def concatenated(many: Sequence[Outputs]) -> Outputs:
    """One after another, with NaN for what some of them lack."""

    def column(parts: Sequence[Any]) -> Any:
        arrays = [part for part in parts if isinstance(part, np.ndarray)]
        if not arrays:
            return None
        shape, row = max(part.shape[1:] for part in arrays), 0
        if len(arrays) == len(parts) and all(part.shape[1:] == shape for part in arrays):
            return np.concatenate(arrays)
        whole = np.full((sum(len(each.values) for each in many), *shape), np.nan)
        for each, part in zip(many, parts, strict=True):
            if part is not None:
                whole[row:][tuple(map(slice, part.shape))] = part
            row += len(each.values)
        return whole

    kinds = max((each.kinds for each in many), key=len)
    names = tuple(dict.fromkeys(name for each in many for name in each.names))
    if any(each.names != names for each in many):
        many = [_with_names(each, names) for each in many]
    whole = Outputs._make(map(column, zip(*many, strict=True)))
    return whole._replace(kinds=kinds, names=names, lacks_value=False)


def _with_names(outputs: Outputs, names: tuple[str, ...]) -> Outputs:
    named = np.full((len(outputs.values), len(names)), np.nan)
    if outputs.names:
        named[:, [names.index(name) for name in outputs.names]] = outputs.named
    return outputs._replace(named=named, names=names)

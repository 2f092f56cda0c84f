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
    kinds: str = ""  # for each constraint, "<" if it must be <= 0 and "=" if it must be 0
    note: str | None = None  # why they failed; a file keeps it in an event of its own

    @property
    def layout(self) -> tuple[str, bool]:
        """Which outputs there are."""
        return self.kinds, self.gradients is not None

    @property
    def equalities(self) -> NDArray[Any]:
        return np.array([kind == "=" for kind in self.kinds], dtype=bool)

    def rows(self, rows: slice | NDArray[Any]) -> "Outputs":
        return Outputs._make(part[rows] if isinstance(part, np.ndarray) else part for part in self)

    def as_table(self) -> NDArray[Any]:
        arrays = [part for part in self if isinstance(part, np.ndarray)]
        return np.concatenate([part.reshape(len(part), -1) for part in arrays], axis=1)

    @staticmethod
    def from_table(table: NDArray[Any], size: int, kinds: str, gradients: bool) -> "Outputs":
        """The inverse of `as_table`, given the number of variables and the layout."""
        end = 1 + len(kinds)
        outputs = Outputs(table[:, 0], table[:, 1:end] if kinds else None, kinds=kinds)
        if not gradients:
            return outputs
        slopes = table[:, end:].reshape(len(table), end, size)
        return outputs._replace(gradients=slopes[:, 0], jacobians=slopes[:, 1:] if kinds else None)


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
    return Outputs._make(map(column, zip(*many, strict=True)))._replace(kinds=kinds)

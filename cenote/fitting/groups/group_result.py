"""The result of a fit in groups: a table with a row for each, and a curve for each."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.fitting import fit_tables
from cenote.fitting.derived import Derived
from cenote.fitting.estimates import COVERAGE, Misfit
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.fitted_curve import FittedCurve
from cenote.fitting.groups.grouped_model import GroupedModel
from cenote.optimization.history import distinct
from cenote.report.text import Rows, number
from cenote.solvers.protocol import Array

_PARTS = ("", "_stderr", "_lower", "_upper")


class Group(NamedTuple):
    status: str
    notes: list[str]
    curve: FittedCurve | None = None  # None if it has no fit
    misfit: Misfit | None = None  # of its own rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupedResult(LeastSquaresResult):
    _grouped: GroupedModel
    _groups: Mapping[str, Group]

    @property
    def groups(self) -> list[dict[str, Any]]:
        table = []
        for rows, (label, group) in zip(self._grouped.rows, self._groups.items(), strict=True):
            quantities, misfit = self._quantities(label, with_common=True), group.misfit
            cells = [at for e in quantities.values() for at in (e.value, e.stderr, *e.interval)]
            own = {
                "group": label,
                "rows": len(rows),
                "status": group.status,
                "fun": misfit.fun if misfit else math.nan,
                "r_squared": misfit.r_squared if misfit else math.nan,
                "notes": "; ".join(group.notes),
            }
            # A parameter keeps its name, and a column of ours that has it too gets another.
            names = [name + part for name in quantities for part in _PARTS]
            pairs = list(zip(distinct([*names, *own]), [*cells, *own.values()], strict=True))
            table.append(dict([pairs.pop(len(names)), *pairs]))
        return table

    def predict(self, points: Any = None, /, **columns: Any) -> Any:
        """As for one curve, with a `group`: one label, or one for each point."""
        return self._by_group(points, columns, 1, FittedCurve.predict)[0]

    def band(
        self,
        points: Any = None,
        /,
        *,
        coverage: float = COVERAGE,
        scatter: bool = False,
        **columns: Any,
    ) -> tuple[Any, Any]:
        lower, upper = self._by_group(
            points, columns, 2, lambda each, *at: each.band(*at, coverage, scatter=scatter)
        )
        return lower, upper

    def _by_group(
        self, points: Any, columns: dict[str, Any], count: int, compute: Callable[..., Array]
    ) -> Array:
        """`compute` gives so many numbers for each point."""
        (by, labels, indices), model = self._grouped.grouping, self._grouped.pooled
        keys = sorted(columns.keys() & {"group", by} - {*model.equation.predictors})
        given = columns.pop(keys[0]) if keys else None
        if given is None and hasattr(points, "keys") and np.ndim(points) != 1 and by in points:
            given = points[by]
        if points is None and not columns:  # at the data
            found = np.full((count, len(indices)), np.nan)
            for own_rows, group in zip(self._grouped.rows, self._groups.values(), strict=True):
                found[:, own_rows] = compute(group.curve, None, {}) if group.curve else np.nan
            rows = slice(None) if given is None else indices == labels.index(self._label(given))
            return found[:, rows]
        if given is None:
            raise InputError(f"each group has its own curve, so name one: group={labels[0]!r}.")
        extra = columns.keys() & {"sigma"} - {*model.equation.predictors}
        inputs = {key: columns.pop(key) for key in extra} | model.inputs(points, columns)
        named, *arrays = np.broadcast_arrays(np.array(given, object), *inputs.values())
        found = np.full((count, *named.shape), np.nan)
        for each in set(named.flat):
            if curve := self._groups[self._label(each)].curve:
                own = {name: at[named == each] for name, at in zip(inputs, arrays, strict=True)}
                found[:, named == each] = compute(curve, None, own)
        return found

    def _label(self, given: Any) -> str:
        label = number(given, 15) if isinstance(given, float) else str(given)
        if label not in self._groups:
            raise InputError(
                f"there is no group {brief(given)}. {suggest(label, list(self._groups))}"
            )
        return label

    def _quantities(self, label: str, *, with_common: bool) -> dict[str, Derived]:
        """A group's parameters, and what is derived from them."""
        model, estimates = self._grouped, self._estimates
        own = zip(
            model.pooled.space.names,
            model.indices[model.numbers[label]],
            model.is_common,
            strict=True,
        )
        found = {
            name: Derived(
                estimates.x[at].item(),
                estimates.stderr[at].item(),
                tuple(estimates.limits[at].tolist()),
            )
            for name, at, is_common in own
            if with_common or not is_common
        }
        names = self._record.header["job"].get("derived") or ()
        return found | {
            n: self.derived[key] for n in names if (key := f"{n}[{label}]") in self.derived
        }

    def _tables(self) -> list[Rows]:
        if math.isnan(self.fun):
            return [self._summary()]
        model, is_profiled = self._grouped, not np.isnan(self._estimates.profile).all()
        common = fit_tables.of_parameters(self._estimates, range(model.is_common.sum()))
        derived = fit_tables.of_derived(
            {n: each for n, each in self.derived.items() if "[" not in n}
        )
        rows = []
        for label, group in self._groups.items():
            quantities = self._quantities(label, with_common=False)
            cells = [
                _cell(each, is_profiled) if group.curve else "" for each in quantities.values()
            ]
            fit = f"{group.misfit.r_squared:.4f}" if group.misfit else group.status
            rows.append([label, *cells, fit])
        heads = [f"{name} {'(95%)' if is_profiled else '+/- s.e.'}" for name in quantities]
        table = [[model.grouping.by, *heads, "R-squared"], *rows]
        return [self._summary(), *filter(None, [common, table, derived])]


def _cell(quantity: Derived, is_profiled: bool) -> str:
    if is_profiled:
        low, high = (fit_tables.limit_text(end, 4) for end in quantity.interval)
        return f"{number(quantity.value, 5)} ({low} to {high})"
    if quantity.stderr == math.inf:
        return "undetermined"
    if not quantity.stderr > 0:  # as at a bound
        return number(quantity.value, 6)
    digits = max(2 + math.floor(math.log10(abs(quantity.value) / quantity.stderr or 1)), 3)
    return f"{number(quantity.value, min(digits, 15))} +/- {number(quantity.stderr, 2)}"

"""A formula with its own parameters for each group of rows, but for those that are shared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.fitting.groups.reading import Grouping
from cenote.fitting.measurements import packed, unpacked
from cenote.fitting.models import FormulaModel
from cenote.problems.problem import Prepared
from cenote.problems.return_values import EvaluationError
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

MOST_IN_ALL = 4000  # chosen: parameters of all groups, whose covariance then takes 128 MB


@dataclass(frozen=True, eq=False)
class GroupedModel(Prepared):
    """A point has the common parameters first, and then each group's own."""

    pooled: FormulaModel  # one curve through all the rows
    grouping: Grouping
    shared: Sequence[str]
    constraints: Sequence[str]  # each group's

    has_gradient = False

    @cached_property
    def is_common(self) -> Array:
        """Of one curve's parameters: those that are shared or fixed."""
        return np.asarray(
            np.isin(self.pooled.space.names, self.shared) | ~self.pooled.space.is_free
        )

    @property
    def is_shared(self) -> Array:
        return np.asarray(self.is_common & self.pooled.space.is_free)

    @cached_property
    def indices(self) -> Array:
        """(groups, parameters of one curve): where each stands in a point."""
        count, common, own = (
            len(self.grouping.labels),
            self.is_common.sum(),
            (~self.is_common).sum(),
        )
        indices = np.empty((count, len(self.is_common)), int)
        indices[:, self.is_common] = np.arange(common)
        indices[:, ~self.is_common] = common + np.arange(count * own).reshape(count, own)
        return indices

    @cached_property
    def space(self) -> Space:
        variables = np.array(self.pooled.space.variables, object)
        sides = {each.name: each.stored() for each in variables[self.is_common]}
        for label in self.grouping.labels:
            sides |= {f"{each.name}[{label}]": each.stored() for each in variables[~self.is_common]}
        return Space(list(sides), list(sides.values()))

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Of the groups, by label."""
        return {label: group for group, label in enumerate(self.grouping.labels)}

    @cached_property
    def rows(self) -> list[Array]:
        """Of each group."""
        indices = self.grouping.indices
        ends = np.cumsum(np.bincount(indices, minlength=len(self.grouping.labels)))
        return np.split(np.argsort(indices, kind="stable"), ends[:-1])

    @cached_property
    def members(self) -> dict[int, FormulaModel]:
        """The groups that have enough rows for their own parameters."""
        least, data = int(np.sum(~self.is_common)), self.pooled.data
        return {
            group: replace(self.pooled, data=data.take(rows), skipped=0)
            for group, rows in enumerate(self.rows)
            if len(rows) >= least
        }

    def read(self, points: Array, gradients: bool) -> Outputs:
        """A group for which the model fails counts as its best constant would."""
        value = 0.0
        for group, member in self.members.items():
            outputs = outputs_at(member, points[0][self.indices[group]], False)
            value += member.total if outputs is None else outputs.values[0]
        return Outputs(np.array([value]))

    def describe(self) -> dict[str, Any]:
        (by, labels, indices), pooled = self.grouping, self.pooled.describe()
        pooled["derived"]["total"] = sum(each.total for each in self.members.values())
        return pooled | {
            "by": by,
            "labels": labels,
            "groups": packed(indices),
            "shared": list(self.shared),
            "constraints": list(self.constraints),
            "parameters": self.pooled.space.describe(),
        }

    @staticmethod
    def from_description(stated: Mapping[str, Any]) -> "GroupedModel":
        pooled = FormulaModel.from_description(stated, Space.from_description(stated["parameters"]))
        grouping = Grouping(stated["by"], stated["labels"], unpacked(stated["groups"]).astype(int))
        return GroupedModel(pooled, grouping, stated["shared"], stated["constraints"])


def outputs_at(model: FormulaModel, x: Array, gradients: bool) -> Outputs | None:
    """None if the model fails there."""
    try:
        outputs = model.read(x[None], gradients)
    except EvaluationError:
        return None
    return outputs if np.isfinite(outputs.values[0]) else None


def grouped(
    pooled: FormulaModel, grouping: Grouping, shared: Any, constraints: Any
) -> GroupedModel:
    """From what the user gave."""
    names = pooled.space.names
    given = (
        [each.strip() for each in shared.split(",")] if isinstance(shared, str) else shared or []
    )
    if not isinstance(given, list | tuple | set):
        raise InputError(f"shared is {brief(shared)}, but must list parameters, as in ['top'].")
    for name in (name for name in given if name not in names):
        raise InputError(
            f"shared names {brief(name)}, which is no parameter. {suggest(str(name), names)}"
        )
    if not all(isinstance(each, str) for each in constraints):
        raise InputError("a fit in groups takes only written constraints. Write a formula.")
    model = GroupedModel(pooled, grouping, [name for name in names if name in given], constraints)
    if model.is_common.all():
        raise InputError("no parameter is left for each group. Share fewer, or leave out by.")
    if model.is_shared.any() and (constraints or pooled.is_robust):
        what = "constraints" if constraints else "Huber's loss"
        raise InputError(f"a fit with shared parameters cannot honour {what}. Leave out either.")
    if (count := model.indices.max() + 1) > MOST_IN_ALL:
        raise InputError(
            f"the {len(grouping.labels):,} groups by {grouping.by} have {count:,} parameters, and "
            f"the limit is {MOST_IN_ALL:,}. Check that column, or fit the table in parts."
        )
    if not model.members:
        raise InputError(
            f"no group by {grouping.by} has as many rows as it has parameters. Check that column, "
            "or share some parameters."
        )
    return model

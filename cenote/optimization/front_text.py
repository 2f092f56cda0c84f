"""A front in words and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cenote.optimization.front import COMPROMISE, Front
from cenote.report.text import aligned, assignments, estimate, number, shown
from cenote.solvers.common.dominance import has_exact_hypervolume

_LISTED = 7  # points in a summary, or one more than the ends and the compromise
_MOST_COLUMNS = 8  # of variables
_DIGITS = 6


def front_summary(
    front: Front, params: Mapping[str, Any], *, lists_points: bool
) -> list[tuple[str, str]]:
    """`params` are those of the compromise; with no front, of the least infeasible point."""
    senses = ", ".join(f"{each.sense} {each.name}" for each in front.goals)
    rows = [("objectives", senses)]
    if not (size := len(front.rows)):
        return [
            *rows,
            ("front", "none"),
            *[("nearest", assignments(params.items()))] * bool(params),
        ]
    listed = spread_points(front, max(_LISTED, len(front.goals) + 2))
    count = f"{size:,} point{'s' * (size > 1)} that no other beats"
    if front.errors is not None and np.isnan(front.errors).any():
        count += ", from too few values to judge the noise"
    elif front.errors is not None:
        count += ", by estimates with their standard errors"
    if lists_points:
        count += f"; {len(listed)} of them:" * (len(listed) < size)
        count += f"\n{aligned(front_table(front, listed))}"
    names = [each.name for each in front.goals]
    reference = assignments(zip(names, (front.reference * front.signs).tolist(), strict=True), 6)
    volume = number(front.hypervolume, _DIGITS if has_exact_hypervolume(front.scores) else 3)
    about = "about " * (not has_exact_hypervolume(front.scores))
    return [
        *rows,
        ("front", count),
        ("hypervolume", f"{about}{volume}, up to the reference point {reference}"),
        (
            "compromise",
            assignments(zip(names, stated_values(front, front.compromise), strict=True)),
        ),
        ("picked as", COMPROMISE),
        ("at", assignments(params.items())),
    ]


def spread_points(front: Front, count: int) -> list[int]:
    """The indices of the ends, the compromise, and then of the points furthest from those."""
    chosen, shares = {*front.ends, front.compromise}, front.shares
    gaps = np.min([np.square(shares - shares[each]).sum(axis=1) for each in chosen], axis=0)
    while len(chosen) < min(count, len(shares)):
        gaps[list(chosen)] = -1.0
        chosen.add(index := int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(shares - shares[index]).sum(axis=1))
    return sorted(chosen)


def front_table(
    front: Front, indices: Sequence[int], most_variables: int = _MOST_COLUMNS
) -> list[list[str]]:
    """A header, and a row for each point: its objectives, its settings, and what it is."""
    space, ends = front.history._space, front.ends
    names = [name for name in space.names if name not in (each.name for each in front.goals)]
    names = names if len(names) <= most_variables else []
    rows = [["id", *(each.name for each in front.goals), *names, ""]]
    for index in indices:
        params = space.params(front.history._points[row := front.rows[index]])
        best = [each.name for each, end in zip(front.goals, ends, strict=True) if end == index]
        roles = ["compromise"] * (index == front.compromise) + [f"best {name}" for name in best]
        settings = (shown(params.get(name, ""), _DIGITS) for name in names)
        label = str(front.history.id[row] or "warm")
        rows.append([label, *stated_values(front, index), *settings, ", ".join(roles)])
    return rows


def stated_values(front: Front, index: int) -> list[str]:
    values = (front.scores[index] * front.signs).tolist()
    errors = [None] * len(values) if front.errors is None else front.errors[index].tolist()
    return [estimate(*pair, _DIGITS) for pair in zip(values, errors, strict=True)]

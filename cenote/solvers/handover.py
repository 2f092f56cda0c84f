"""How a method is made of several episodes, each a generator that begins from the record.

An episode that returns `Findings` with a `handover` is followed by another call of the same
function. Its task has that handover, and all evaluations so far as `known`. A handover is plain
data, with a key for each part that keeps a state. `PROPOSER` names the next episode. Without
that key the method begins anew, as it does in a new window.

A side episode runs beside the method's own, when a point is wanted and those have none to give.
It has the lead's handover, with `SIDE` set and a proposer of its own. It has no successor.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cenote.solvers.protocol import Findings, Minimum, Reason, Task

PROPOSER, SIDE = "proposer", "side"
FOUND = "found"  # the key of what earlier episodes found, which a side episode is not given
STENCIL = "stencil"  # what a fit that begins anew keeps of the roughness of its residuals
# Raise it when any handover changes its shape. A stored one of another version is not used.
HANDOVER_VERSION = 2
MOST_EMPTY = 100  # chosen: episodes in a row that may ask for no new point
NO_NEW_POINT = "no new point comes up"
ALL_TRIED = "every point has been tried"


class Situation(NamedTuple):
    """A run, as the choice of a side episode sees it."""

    evaluations: int
    pending: int
    has_lead: bool  # the method's own search goes on
    open: Sequence[str]  # the proposers of the open side episodes
    know_best: Collection[str]  # those whose latest episode has found or seen the best point


SideRule = Callable[[Task, Situation], Sequence[str]]


def is_side(task: Task) -> bool:
    return SIDE in task.handover


def side_handover(lead: Mapping[str, Any], proposer: str) -> dict[str, Any]:
    kept = {key: state for key, state in lead.items() if key != FOUND}
    return kept | {PROPOSER: proposer, SIDE: True}


def handing_over(findings: Findings, **states: Any) -> Findings:
    """With a wrapper's own state, for the next episode."""
    return replace(findings, handover={**(findings.handover or {}), **states})


def as_plain(findings: Findings) -> dict[str, Any]:
    """As they are stored, less what is empty."""
    fields = vars(findings) | {
        "minima": plain_minima(findings.minima),
        "reason": str(findings.reason),
        "details": dict(findings.details),
        "handover": None,
    }
    return {name: value for name, value in fields.items() if value is not None}


def from_plain(plain: Mapping[str, Any]) -> Findings:
    typed = {"minima": minima_from(plain["minima"]), "reason": Reason(plain["reason"])}
    return Findings(**{**plain, **typed})


def plain_minima(minima: Sequence[Minimum]) -> list[dict[str, Any]]:
    return [dataclasses.asdict(each) for each in minima]


def minima_from(plain: Sequence[Mapping[str, Any]]) -> list[Minimum]:
    return [Minimum(**{**fields, "x": np.array(fields["x"], dtype=float)}) for fields in plain]

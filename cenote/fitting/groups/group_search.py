"""The search for a fit in groups. Its findings hold each group's fit, under `KEY`.

A group's formula is cheap, so the search evaluates that by itself. From time to time it asks for
the point of all groups, which records its progress and lets the engine stop it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cenote.fitting.groups.grouped_model import GroupedModel
from cenote.fitting.models import FormulaModel
from cenote.solvers.common.compose import reporting
from cenote.solvers.protocol import Array, Findings, Reason, Request, Search

KEY = "groups"
_REQUESTS = 24  # chosen: in one pass over the groups, at most
# The whole search for one curve, as a job of its own would make it.
FitAlone = Callable[[FormulaModel], Findings]


def progress(model: GroupedModel, x: Array) -> Search[None]:
    space = model.space
    yield Request(np.clip(np.nan_to_num(x), space.lower, space.upper)[None, space.is_free])


def is_due(model: GroupedModel, done: int) -> bool:
    """Whether progress is recorded after so many groups of a pass."""
    return done % -(-len(model.members) // _REQUESTS) == 0 or done == len(model.members)


def each_alone(model: GroupedModel, fit_alone: FitAlone) -> Search[Findings]:
    x, fits = model.space.lower * ~model.space.is_free, list[dict[str, Any]]()

    def search() -> Search[None]:
        for done, (group, member) in enumerate(model.members.items(), 1):
            found = fit_alone(member)
            fit = dict(found.details.get("linearized", {}))
            # Under the key "x", a point would be taken for one of all the groups.
            if at := fit.pop("x", None):
                x[model.indices[group]] = at
            minima = [[each.x.tolist(), each.value] for each in found.minima]
            fits.append({"group": group, "status": str(found.reason), "at": at, "fit": fit})
            fits[-1] |= {"minima": minima, "message": found.message}
            if is_due(model, done):
                yield from progress(model, x)

    yield from reporting(search(), lambda: Findings(details={KEY: list(fits)}))
    message = "each group was fitted by itself"
    return Findings(reason=Reason.CONVERGED, message=message, details={KEY: fits})

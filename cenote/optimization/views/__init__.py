"""Pictures of a result."""

from collections.abc import Callable

from matplotlib.figure import Figure

from cenote.errors import InputError, brief
from cenote.optimization.result import Result
from cenote.optimization.sensitivity import Sensitivity
from cenote.optimization.views import (
    curve_plots,
    front_plots,
    proposer_plots,
    search_plots,
    variable_plots,
)
from cenote.optimization.views.plot_parts import objective_of
from cenote.problems.lennard_jones import LennardJones

_OF_SEARCH = {
    "progress": search_plots.progress,
    "line": search_plots.line,
    "plane": search_plots.plane,
    "cluster": search_plots.cluster,
    "curves": curve_plots.curves,
}
_OF_VARIABLES = {
    "importance": variable_plots.importance,
    "slices": variable_plots.slices,
    "parallel": variable_plots.parallel,
}
_OF_PROPOSERS = {"gains": proposer_plots.gains, "timeline": proposer_plots.timeline}
_OF_FRONT = {
    "front": front_plots.pairs,
    "parallel": front_plots.parallel,
    "progress": front_plots.progress,
}


def views_of_search(result: Result) -> list[str]:
    """The last suits it best."""
    space = result._space
    is_box = not (space.has_conditions or space.is_label.any())
    own = {1: ["line"], 2: ["plane"]}.get(space.dimension * is_box, [])
    own += ["curves"] * (result.history.curves is not None)
    own += ["cluster"] * isinstance(objective_of(result), LennardJones)
    # The points of an unbounded search lie too far apart for one scale.
    return [*own, "progress"] if result.status == "unbounded" else ["progress", *own]


def views_of_proposers(result: Result) -> list[str]:
    has_gains = not result._front and proposer_plots.has_gains(result)
    return ["gains"] * has_gains + ["timeline"] * proposer_plots.has_times(result)


def draw(
    figure: Figure, result: Result, view: str | None, model: Callable[[], Sensitivity]
) -> None:
    if not result._has_point:
        raise InputError("there is nothing to draw: the job has no valid evaluation yet.")
    if view in _OF_PROPOSERS and view in views_of_proposers(result):
        _OF_PROPOSERS[view](figure, result)
        return
    if result._front:
        if (view := view or "front") not in _OF_FRONT:
            known = ", ".join([*_OF_FRONT, *views_of_proposers(result)])
            raise InputError(f"this job has no view {brief(view)}. It has: {known}.")
        _OF_FRONT[view](figure, result, result._front)
        return
    names = views_of_search(result)
    if view in _OF_VARIABLES:
        _OF_VARIABLES[view](figure, result, model())
    elif view in (None, *names):
        _OF_SEARCH[view or names[-1]](figure, result)
    else:
        known = ", ".join([*names, *_OF_VARIABLES, *views_of_proposers(result)])
        raise InputError(f"this job has no view {brief(view)}. It has: {known}.")

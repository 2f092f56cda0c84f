"""A problem's variables as the box of a solver's task."""

from dataclasses import replace

from cenote.problems.space import Space
from cenote.solvers.common.sizes import first_window
from cenote.solvers.protocol import Array, Task


def box_task(space: Space) -> Task:
    is_choice = space.unordered & ~space.is_label
    return Task(
        space.lower,
        space.upper,
        integers=space.discrete if space.discrete.any() else None,
        unordered=is_choice if is_choice.any() else None,
        stepping=space.stepped if space.has_steps else None,
    )


def first_frame(space: Space, start: Array | None) -> Space:
    """The space, with the bounds that it lacks taken from the start."""
    window = first_window(replace(box_task(space), start=start))
    return space.within(window.lower, window.upper)

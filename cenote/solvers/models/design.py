"""The first evaluations of a search by models, before there is anything to fit."""

import numpy as np

from cenote.solvers.cache import gather
from cenote.solvers.compose import relay
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Answer, Array, Request, Search, T, start_of
from cenote.solvers.sampling import VALID_POINT_TRIES, latin_hypercube


def first_points(samples: Samples, random: np.random.Generator, radius: float) -> Search[bool]:
    """The start, and a step of any `radius` each way along each axis. False if all else fails."""
    task = samples.task
    start = start_of(task)[None]
    place = samples.snapped(task.fractions(start))
    points = np.where(samples.integers, samples.points_at(place), start)
    if radius and np.count_nonzero(samples.valid) <= 2 * task.dimension:
        moves, back = _moves(samples, place[0], radius)
        points = np.vstack([points, samples.points_at(place + np.vstack([moves, back * moves]))])
    yield from _ask(samples, points)
    for count in VALID_POINT_TRIES:
        if not samples.valid.any():
            yield from space_filling(samples, random, count)
    return bool(samples.valid.any())


def along_axes(samples: Samples, radius: float) -> Search[None]:
    """A wide step along each axis, and a second: further if the first gained, or else back."""
    if np.count_nonzero(samples.valid) > 2 * samples.task.dimension:
        return
    best = samples.ranking[0]
    centre, level = samples.places[best], samples.values[best]
    moves, back = _moves(samples, centre, radius)
    rows = yield from samples.evaluate(samples.points_at(centre + moves))
    further = (samples.values[rows, None] < level) & _is_inside(centre + 2 * moves)
    yield from _ask(samples, samples.points_at(centre + np.where(further, 2, back) * moves))


def space_filling(samples: Samples, random: np.random.Generator, count: int) -> Search[None]:
    places = latin_hypercube(count, samples.task.dimension, random)
    return _ask(samples, samples.points_at(places))


def in_whole_batches(search: Search[T], samples: Samples, random: np.random.Generator) -> Search[T]:
    """Run a search in requests of the task's batch, filled up with samples from anywhere."""
    size, width = samples.task.dimension, samples.task.batch

    def respond(request: Request) -> Search[Answer]:
        count = len(request.points)
        filling = _new(samples, samples.points_at(latin_hypercube(-count % width, size, random)))
        points, rows = np.vstack([request.points, filling]), []
        for first in range(0, len(points), width):
            answer = yield Request(points[first : first + width])
            rows += [(answer, row) for row in range(len(answer.values))]
        if len(filling):
            samples.add(filling, gather(rows[count:]))
        return gather(rows[:count])

    return relay(search, respond) if width > 1 else search


def _moves(samples: Samples, centre: Array, radius: float) -> tuple[Array, Array]:
    """A step along each axis, and the multiple of it that is the second step if it fails."""
    lengths = np.maximum(radius, samples.integers / samples.task.width)
    moves = np.diag(np.where(centre + lengths <= 1, lengths, -lengths))
    return moves, np.where(_is_inside(centre - moves), -1, 2)


def _is_inside(places: Array) -> Array:
    return np.asarray(((places >= 0) & (places <= 1)).all(axis=1, keepdims=True))


def _ask(samples: Samples, points: Array) -> Search[None]:
    if len(points := _new(samples, points)):
        yield from samples.evaluate(points)


def _new(samples: Samples, points: Array) -> Array:
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    new: Array = points[~samples.knows(points)]
    return new

"""The first evaluations of a search by models, before there is anything to fit."""

import math

import numpy as np

from cenote.solvers.common.cache import gather
from cenote.solvers.common.compose import relay
from cenote.solvers.common.sampling import VALID_POINT_TRIES, first_occurrences
from cenote.solvers.models.gaussian_process import squared_distances
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Answer, Array, Request, Search, T, Task, start_of

_PER_VARIABLE = 1  # chosen: points of the first design for each variable
_EXTRA = 3  # chosen: and so many more
_MOST_DESIGNED = 10  # cited: the size of Optuna's first design, whatever the dimension
_MOST_COVERED = 64  # chosen: choices of one variable that the first design tries
_EXTENT = 0.75  # tuned on half of the real problems and on BBOB: the factor in `_extent`
_LEAST_EXTENT = 0.6  # chosen: of each side, since measured optima often lie near the bounds
_MOST_AVOIDED = 500  # chosen: the latest points that a design keeps away from
_MOST_TRIALS = 20  # chosen: designs that are compared
_TRIED_PLACES = 400  # chosen: in all of those, at most
_POOL = 512  # chosen: random places that stand for a region
_RIVALS = 8  # chosen: of those, among which each place of a design is picked
_LEAST_GAP = 1e-12  # derived: squared; so that rows which differ only in name are picked last


def first_points(samples: Samples, random: np.random.Generator, radius: float) -> Search[bool]:
    """The start, and a step of any `radius` each way along each axis. False if all else fails."""
    task, points = samples.task, _start_of(samples)
    place = samples.snapped(task.fractions(points))
    if radius and np.count_nonzero(samples.valid) <= 2 * task.dimension:
        moves, back = _moves(samples, place[0], radius)
        points = np.vstack([points, samples.points_at(place + np.vstack([moves, back * moves]))])
    yield from _ask(samples, points)
    return (yield from _until_valid(samples, random))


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
    return _ask(samples, samples.points_at(remote_places(samples, random, count)))


def first_design(samples: Samples, random: np.random.Generator) -> Search[bool]:
    """The start, and places that fill the box and cover each choice. False if all of them fail."""
    task = samples.task
    start = _start_of(samples)
    if task.region is not None:
        start, is_found = task.region.nearest(start, task.lower, task.upper)
        start = start[is_found & (task.start is not None)]
    elif task.start is None:  # no choice is the middle one
        start = np.where(samples.unordered, samples.points_at(random.random(start.shape)), start)
    start = _new(samples, start)
    levels = min(int(task.width[samples.unordered].max(initial=0)), _MOST_COVERED)
    count = max(min(_PER_VARIABLE * task.dimension + _EXTRA, _MOST_DESIGNED), levels)
    count = max(count - len(samples.points), _untried_choices(samples), len(start))
    count += -count % task.batch
    places = remote_places(samples, random, count - len(start), task.fractions(start))
    if task.region is None:
        places = np.where(samples.unordered, places, 0.5 + _extent(count, task) * (places - 0.5))
    yield from _ask(samples, np.vstack([start, samples.points_at(places)]))
    return (yield from _until_valid(samples, random))


def remote_places(
    samples: Samples, random: np.random.Generator, count: int, pending: Array | None = None
) -> Array:
    """Places that make a Latin hypercube with those known and pending, as far as those allow.

    Each side is cut into as many slices as there will be places, or into its choices, and the
    emptiest slices are filled first. Of several such designs, the one whose places lie furthest
    apart is taken (Johnson, Moore and Ylvisaker 1990).
    """
    task = samples.task
    taken = np.vstack([samples.places, samples.pending_places(pending)])
    taken, trials = taken[-_MOST_AVOIDED:], max(_TRIED_PLACES // max(count, 1), 1)
    if task.region is not None:
        return _representatives(samples, random, count, taken)
    designs = np.empty((min(trials, _MOST_TRIALS), count, task.dimension))
    for axis in range(task.dimension if count else 0):
        slices = int(task.width[axis]) if samples.unordered[axis] else len(taken) + count
        used = np.bincount(
            np.clip(taken[:, axis] * slices, 0, slices - 1).astype(int), None, slices
        )
        # The order in which each slice would get its next place, and the one after, and so on.
        turns = (used + np.arange(-(-count // slices) + used.max())[:, None]).ravel()
        order = (turns + random.random((len(designs), len(turns)))).argsort(axis=1)[:, :count]
        designs[..., axis] = (order % slices + random.random(order.shape)) / slices
    designs = samples.snapped(designs)
    features, known = samples.features(designs)[0], samples.features(taken)[0]
    among = squared_distances(features, features) + np.diag(np.full(count, np.inf))
    gaps = np.concatenate([among, squared_distances(features, known)], axis=2)
    return np.asarray(designs[gaps.min(axis=(1, 2), initial=np.inf).argmax()])


def _representatives(
    samples: Samples, random: np.random.Generator, count: int, taken: Array
) -> Array:
    """At most so many places of the region that, with those `taken`, leave none of it far away.

    This is the greedy seeding of k-means++ (Arthur and Vassilvitskii 2007), among random places.
    """
    pool = samples.drawn(max(_POOL, 2 * count), random) if count else taken[:0]
    features, chosen = samples.features(pool)[0], []
    gaps = squared_distances(features, samples.features(taken)[0]).min(1, initial=pool.shape[1])
    is_open = np.ones(len(pool), bool)
    for _ in range(min(count, len(pool))):
        weights = (gaps + _LEAST_GAP) * is_open
        rivals = random.choice(len(pool), _RIVALS, p=weights / weights.sum())
        left = np.minimum(gaps, squared_distances(features[rivals], features))
        chosen.append(rivals[best := left.sum(axis=1).argmin()])
        gaps, is_open[chosen[-1]] = left[best], False
    return np.asarray(pool[chosen])


def in_whole_batches(search: Search[T], samples: Samples, random: np.random.Generator) -> Search[T]:
    """Run a search in requests of the task's batch, filled up with samples from anywhere."""
    width = samples.task.batch

    def respond(request: Request) -> Search[Answer]:
        count = len(request.points)
        if samples.task.region is None:
            places = samples.drawn(-count % width, random)
        else:
            asked = samples.task.fractions(request.points)
            places = remote_places(samples, random, -count % width, asked)
        filling = _new(samples, samples.points_at(places))
        points, rows = np.vstack([request.points, filling]), []
        for first in range(0, len(points), width):
            answer = yield Request(points[first : first + width])
            rows += [(answer, row) for row in range(len(answer.values))]
        if len(filling):
            samples.add(filling, gather(rows[count:]))
        return gather(rows[:count])

    return relay(search, respond) if width > 1 else search


def distinct_rows(points: Array) -> Array:
    return np.asarray(points[first_occurrences(points)])


def _extent(count: int, task: Task) -> float:
    """The share of each side that a first design spans, about the middle.

    A few points in many variables come closer to an unknown optimum if they are drawn towards the
    centre, by sqrt(log(count) / dimension) (Meunier and others 2020).
    """
    return min(max(_EXTENT * math.sqrt(math.log1p(count) / task.dimension), _LEAST_EXTENT), 1.0)


def _start_of(samples: Samples) -> Array:
    start = start_of(samples.task)[None]
    return np.where(samples.integers, samples.points_at(samples.task.fractions(start)), start)


def _untried_choices(samples: Samples) -> int:
    """The most that one variable has, as after an amendment."""
    untried = (
        int(samples.task.width[axis]) - len(np.unique(samples.points[:, axis]))
        for axis in np.flatnonzero(samples.unordered)
    )
    return min(max(untried, default=0), _MOST_COVERED)


def _until_valid(samples: Samples, random: np.random.Generator) -> Search[bool]:
    for count in VALID_POINT_TRIES:
        if not samples.valid.any():
            yield from space_filling(samples, random, count)
    return bool(samples.valid.any())


def _moves(samples: Samples, centre: Array, radius: float) -> tuple[Array, Array]:
    """A step along each axis, and the multiple of it that is the second step if it fails."""
    lengths = np.maximum(radius, samples.integers / samples.task.width)
    moves = np.diag(np.where(centre + lengths <= 1, lengths, -lengths))
    return moves, np.where(_is_inside(centre - moves), -1, 2)


def _is_inside(places: Array) -> Array:
    return np.asarray(((places >= 0) & (places <= 1)).all(axis=1, keepdims=True))


def _ask(samples: Samples, points: Array) -> Search[None]:
    yield from samples.evaluate(_new(samples, points))


def _new(samples: Samples, points: Array) -> Array:
    points = distinct_rows(points)
    new: Array = points[~samples.knows(points)]
    return new

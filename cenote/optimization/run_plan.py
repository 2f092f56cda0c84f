"""An optimization's runs: where each starts, and the solver that each of its episodes gets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cenote.engine.counters import Counters
from cenote.engine.episode import answer_from
from cenote.engine.plan import Knowledge, Plan
from cenote.optimization.box_task import box_task, first_frame
from cenote.optimization.description import Description
from cenote.optimization.observed_traits import ObservedTraits
from cenote.optimization.pruning import cutoffs_from, with_estimates
from cenote.optimization.recommendation import is_surely_below
from cenote.optimization.wrapping import margins_for, wrapped
from cenote.problems.goals import sign_of
from cenote.problems.variables import MAX_MAGNITUDE
from cenote.solvers.common.cache import Cache, rows_of
from cenote.solvers.common.compose import relay
from cenote.solvers.common.sampling import latin_hypercube
from cenote.solvers.handover import HANDOVER_VERSION, STENCIL, handing_over, side_handover
from cenote.solvers.protocol import Answer, Array, Findings, Search, Task, is_listed
from cenote.solvers.wrappers.feasibility import feasible_near
from cenote.store.blocks import WARM, Block, count_of, joined
from cenote.store.episode_log import Snapshot

_MOST_KNOWN = 8_000_000  # chosen: coordinates of earlier points that a solver is given
_KEY = "task"  # of the handover: the start and the traits with which the search began


def plan_of(job: Description) -> Plan:
    space, rule = job.problem.space, job.method.side_rule
    random = np.random.default_rng([job.seed, 0, 0, 1])
    fractions = latin_hypercube(job.starts - len(job.x0), space.dimension, random)
    outline = Task(
        *(space.to_box(ends)[space.is_free] for ends in (space.lower, space.upper)),
        integers=space.discrete[space.is_free],
        unordered=space.unordered[space.is_free],
        noisy=job.noisy,
        region=job.restrictions.region,
        is_pruned=job.prune,
        has_residuals=job.problem.has_residuals,
        objectives=len(job.problem.goals) or 1,
    )
    is_exact = job.method.proves or (job.method.name == "auto" and job.problem.enclosure(1.0))
    return Plan(
        job.starts,
        partial(_episode, job, job.restrictions.frame.at(fractions)),
        (space.lower, space.upper),
        job.sense,
        method=job.method.name,
        seed=job.seed,
        batch=job.batch,
        noisy=job.noisy,
        by_hand=job.is_by_hand,
        has_changed=job.method.episode is not None,
        side_proposers=rule and partial(rule, outline),
        confirms=partial(is_surely_below, space, job.sense) if job.noisy else None,
        cutoffs=partial(cutoffs_from, sign=sign_of(job.sense)) if job.prune else None,
        inexact=None if is_exact or job.method.zeros else ~space.discrete,
    )


def _episode(
    job: Description, spread: Array, run: int, snapshot: Snapshot, knowledge: Knowledge
) -> Search[Findings]:
    traits = ObservedTraits(job, task_of(job, knowledge, snapshot.seed, snapshot.batch))
    task, begun = traits.task, snapshot.handover.get(_KEY)
    if begun and begun.get("traits") == [HANDOVER_VERSION, *traits.state()]:
        task = replace(task, start=begun["start"], handover=snapshot.handover)
    else:
        start = _start(job, task, _given_start(job, spread, run, knowledge))
        kept = {key: state for key, state in snapshot.handover.items() if key == STENCIL}
        handover = side_handover({}, snapshot.proposer) if snapshot.is_side else kept
        task = replace(task, start=start, handover=handover)
        plain = None if start is None else start.tolist()
        begun = {"start": plain, "traits": [HANDOVER_VERSION, *traits.state()]}
    search = wrapped(job, task)
    if knowledge.recalled and not task.noisy:  # with noise, a repeat is of use
        search = relay(search, _cache_of(job, knowledge.recalled).recall)
    findings = (yield from traits.watching(search)) or Findings()
    if not findings.handover:
        return findings
    return handing_over(findings, **{_KEY: begun})


def task_of(job: Description, knowledge: Knowledge, seed: int, batch: int) -> Task:
    """With no start."""
    problem, sign = job.problem, sign_of(job.sense)
    whole = joined(known) if (known := _within_memory(knowledge.known, job.sense)) else None
    return replace(
        box_task(problem.space),
        has_residuals=problem.has_residuals,
        objectives=len(problem.goals) or 1,
        seed=seed,
        has_gradient=problem.has_gradient,
        constrained=bool(problem.constraints),
        enclose=problem.enclosure(sign),
        enclose_constraints=problem.constraint_enclosures(),
        noisy=job.noisy,
        batch=batch,
        is_pruned=job.prune,
        known=whole and _known(whole, sign),
        pending=knowledge.pending,
        region=(region := job.restrictions.region),
        kept=None if region is None else job.restrictions.is_kept,
    )


def _known(whole: Block, sign: float) -> tuple[Array, Answer] | None:
    """A pruned trial has an estimate. One for which there is none is left out, as no failure."""
    answer = answer_from(whole.outputs, sign)
    if whole.outputs.pruned is None:
        return whole.points, answer
    answer = with_estimates(answer, whole.outputs, sign)
    return rows_of((whole.points, answer), ~whole.outputs.is_pruned | (answer.values < np.inf))


def _given_start(job: Description, spread: Array, run: int, knowledge: Knowledge) -> Array | None:
    """A run goes on from its own best point; a warm start's goes to the first free run."""
    given, own = len(job.x0), [block for block in knowledge.known if block.run == run]
    blocks = own or (knowledge.known if run == given else ())
    if best := Counters(job.sense, blocks, knowledge.outside).best:
        return best.x
    # An amendment may have left them all outside. Several runs would meet at the same corner.
    if not run and (best := Counters(job.sense, blocks).best):
        return job.problem.space.nearest(best.x)
    if run < given:
        return np.asarray(job.x0[run])
    return spread[run - given] if job.starts > 1 else job.problem.start


def _start(job: Description, task: Task, start: Array | None) -> Array | None:
    """One that lacks bounds needs a start, and one outside the constraints is moved inside."""
    frame = job.restrictions.frame if start is None else first_frame(job.problem.space, start)
    centre = frame.stepped(frame.at(np.full(frame.dimension, 0.5)))
    near = centre if start is None else task.stepped(start)
    if job.method.start and not is_listed(task) and (free := margins_for(job, kept=False)):
        with np.errstate(all="ignore"):
            lower, upper = np.clip([task.lower, task.upper], -MAX_MAGNITUDE, MAX_MAGNITUDE)
            box = replace(task, lower=lower, upper=upper, known=None, region=None)
            if (moved := feasible_near(box, free, near)) is not None and moved is not near:
                return moved
    is_open = job.problem.space.is_open.any() and not job.method.uses_residuals(task)
    return centre if start is None and is_open else start


def _cache_of(job: Description, blocks: Sequence[Block]) -> Cache:
    # A warm start holds only the sums of residuals.
    usable = [each for each in blocks if not (job.problem.has_residuals and each.run == WARM)]
    cache, layouts = Cache(), dict[tuple[bool, int], list[Block]]()
    for block in _within_memory(usable, job.sense):  # one answer has one layout
        layout = block.outputs.gradients is None, len(block.outputs.kinds)
        layouts.setdefault(layout, []).append(block)
    for whole in map(joined, layouts.values()):
        cache.add(whole.points, answer_from(whole.outputs, sign_of(job.sense)))
    return cache


def _within_memory(known: Sequence[Block], sense: str) -> list[Block]:
    """The latest of them, and the best."""
    if not known or count_of(known) * known[0].points.shape[1] <= _MOST_KNOWN:
        return list(known)
    kept, room = [], _MOST_KNOWN
    for block in sorted(known, key=lambda block: block[:2], reverse=True):
        count = min(len(block.points), room // block.points.shape[1])
        room -= count * block.points.shape[1]
        if count:
            kept.append(block.between(block.end - count, block.end).loaded())
        if count < len(block.points) and (best := Counters(sense, known).best):
            (own,) = (b for b in known if b.run == best.run and b.first <= best.place < b.end)
            kept.append(own.between(best.place, best.place + 1).loaded())
            break
    return kept[::-1]

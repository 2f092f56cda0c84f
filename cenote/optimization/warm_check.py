"""Evaluating a warm start's best point again, where its objective may have been another."""

import warnings

import numpy as np

from cenote.engine.check_evaluations import Check, first_valid
from cenote.engine.counters import is_valid
from cenote.engine.session import Session
from cenote.errors import CenoteWarning
from cenote.problems.goals import goals_in
from cenote.solvers.protocol import Array
from cenote.store.blocks import WARM, Block, outputs_of
from cenote.store.outputs import Outputs

_PROPOSER = "repeat"
_ROUNDED = 1e-3  # chosen: of the value, as a table may hold only three digits
_SLIGHT = 0.1  # chosen: of the values' range; within it, the other values are still of use
_NOISE = 1.0  # chosen: the same for noisy values, whose best was a lucky one
_LEAST_NOISY = 5  # chosen: fewer values have no range to judge by


def repeat_best(session: Session, origin: str) -> Check[None]:
    """The repeat is the job's first evaluation. Values that it contradicts are withdrawn."""
    if not (best := session.counters.best):
        return
    blocks = session.journal.record.blocks[WARM]
    whole = outputs_of(blocks)
    table, before = _objectives(whole)[is_valid(whole)], _objectives(whole)[best.place]
    places = [place for block in blocks for place in range(block.first, block.end)]
    worked, outputs = yield from first_valid([best.x[None]])
    if worked is None:
        return
    (place,) = session.add_given(0, _PROPOSER, best.x[None])
    session.deliver(Block(0, place, best.x[None], outputs), slow=True)
    now, spread = _objectives(outputs)[0], np.ptp(table, axis=0)
    gaps, is_noisy = np.abs(now - before), session.plan.noisy
    if is_noisy and ((gaps <= _NOISE * spread).all() or len(table) < _LEAST_NOISY):
        return
    is_same = gaps <= _ROUNDED * np.minimum(np.abs(before), np.where(spread > 0, spread, np.inf))
    if is_same.all():
        return
    is_slight = (is_same | (gaps <= _SLIGHT * spread)).all()
    session.withdraw_known([best.place] if is_slight else places)
    fate = "That value is replaced" if is_slight else "So none of its values is used"
    goals = goals_in(session.journal.record.header["job"])
    column = int(is_same.argmin())
    sign, name = (goals[column].sign, f"{goals[column].name} = ") if goals[1:] else (1.0, "")
    change = f"{name}{sign * now[column]:.8g}, and not {sign * before[column]:.8g}"
    warnings.warn(
        f"the best point of {origin} now gives {change}. {fate}.", CenoteWarning, stacklevel=2
    )


def _objectives(outputs: Outputs) -> Array:
    return outputs.values[:, None] if outputs.scores is None else outputs.scores

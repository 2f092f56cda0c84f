"""Evaluating a warm start's best point again, where its objective may have been another."""

import warnings

import numpy as np

from cenote.engine.check_evaluations import Check, first_valid
from cenote.engine.session import Session
from cenote.errors import CenoteWarning
from cenote.store.blocks import WARM, Block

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
    values = np.concatenate([block.outputs.values for block in blocks])
    places = [place for block in blocks for place in range(block.first, block.end)]
    worked, outputs = yield from first_valid([best.x[None]])
    if worked is None:
        return
    (place,) = session.add_given(0, _PROPOSER, best.x[None])
    session.deliver(Block(0, place, best.x[None], outputs), slow=True)
    now, spread = outputs.values.item(), np.ptp(values[np.isfinite(values)])
    gap, is_noisy = abs(now - best.value), session.plan.noisy
    if is_noisy and (gap <= _NOISE * spread or len(values) < _LEAST_NOISY):
        return
    if gap <= _ROUNDED * min(abs(best.value), spread or np.inf):
        return
    is_slight = gap <= _SLIGHT * spread
    session.withdraw_known([best.place] if is_slight else places)
    fate = "That value is replaced" if is_slight else "So none of its values is used"
    message = f"the best point of {origin} now gives {now:.8g}, and not {best.value:.8g}. {fate}."
    warnings.warn(message, CenoteWarning, stacklevel=2)

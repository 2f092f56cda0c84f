"""The front of a job that is running, kept up to date without reading all its evaluations again."""

import numpy as np

from cenote.engine.counters import Counters, is_valid, violations_of
from cenote.engine.session import Session
from cenote.solvers.common.dominance import is_nondominated
from cenote.solvers.protocol import Array
from cenote.store.blocks import WARM, Block, outputs_of


class RunningFront:
    """By single values, even if those are noisy. It serves one thread."""

    def __init__(self) -> None:
        self._counters: Counters | None = None
        self._seen: dict[int, tuple[list[Block], int]] = {}  # each run's blocks, and how many
        self._ids: Array = np.empty(0, int)
        self._scores: Array = np.empty((0, 0))

    def ids(self, session: Session) -> list[int]:
        """Of its points; 0 for those of a warm start."""
        record = session.journal.record
        # A list of blocks only grows, until it is replaced. So do the counters.
        is_replaced = any(record.blocks.get(run) is not e for run, (e, _) in self._seen.items())
        if is_replaced or self._counters is not session.counters:
            self._counters, self._seen, self._ids = session.counters, {}, self._ids[:0]
        for run, blocks in list(record.blocks.items()):
            first, end = self._seen.get(run, (blocks, 0))[1], len(blocks)
            self._seen[run] = blocks, end
            new = sorted(blocks[first:end], key=lambda block: block.first)
            if not new or (outputs := outputs_of(new)).scores is None:
                continue
            is_kept = is_valid(outputs) & (violations_of(outputs, self._counters.scales)[1] == 0)
            is_kept &= np.concatenate([record.is_inside(each) for each in new])
            places = np.concatenate([each.places for each in new])[is_kept]
            earlier = [self._scores] * bool(len(self._ids))
            scores = np.vstack([*earlier, outputs.scores[is_kept]])
            ids = np.append(self._ids, record.id_of(run + 0 * places, places) * (run != WARM))
            is_kept = is_nondominated(scores)
            self._ids, self._scores = ids[is_kept], scores[is_kept]
        return list(self._ids.tolist())

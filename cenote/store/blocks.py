"""Evaluations in bulk: consecutive ones of a run, as they are held and stored."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cenote.store.outputs import Outputs, concatenated, width_of

WARM = -1  # the run number of evaluations that came from a warm start


class Block(NamedTuple):
    """Consecutive evaluations of one run, as the objective gave them."""

    run: int
    first: int  # the place of the first in the run's sequence of points
    points: NDArray[Any]
    outputs: Outputs

    @property
    def end(self) -> int:
        return self.first + len(self.points)

    @property
    def places(self) -> range:
        return range(self.first, self.end)

    def between(self, first: int, end: int) -> "Block":
        rows = slice(max(first - self.first, 0), end - self.first)
        return Block(self.run, self.first + rows.start, self.points[rows], self.outputs.rows(rows))

    def loaded(self) -> "Block":
        """With whatever was left in the file as an array."""
        if isinstance(self.points, np.ndarray) and self.outputs.residuals is None:
            return self
        parts = (np.asarray(each) if hasattr(each, "shape") else each for each in self.outputs)
        return Block(self.run, self.first, np.asarray(self.points), Outputs._make(parts))

    def content(self) -> list[Any]:
        table = np.concatenate([self.points, self.outputs.as_table()], axis=1)
        data = table.astype("<f8", copy=False).tobytes()
        return [self.run, self.first, data, *self.outputs.layout]

    @staticmethod
    def from_content(content: list[Any], dimension: int) -> "Block":
        run, first, data, *layout = content
        if not (
            isinstance(run, int) and isinstance(first, int) and WARM <= run < 2**31 and first >= 0
        ):
            raise ValueError("a block's place is two whole numbers")
        if not data:
            raise ValueError("a block holds evaluations")
        table = np.frombuffer(data, "<f8").reshape(-1, dimension + width_of(dimension, *layout))
        outputs = Outputs.from_table(table[:, dimension:], dimension, *layout)
        return Block(run, first, table[:, :dimension], outputs)


def joined(blocks: Sequence[Block]) -> Block:
    """Blocks as one, in the order asked for."""
    if len(blocks) == 1:
        return blocks[0].loaded()
    runs, firsts, points, outputs = zip(*sorted(blocks, key=lambda block: block[:2]), strict=True)
    return Block(runs[0], firsts[0], np.concatenate(points), concatenated(outputs))


def outputs_of(blocks: Sequence[Block]) -> Outputs:
    """Those of `joined`, without a copy of the points."""
    if len(blocks) == 1:
        return blocks[0].outputs
    return concatenated([each.outputs for each in sorted(blocks, key=lambda block: block[:2])])


def count_of(blocks: Iterable[Block]) -> int:
    return sum(len(block.points) for block in blocks)


def earliest(blocks: Iterable[Block], count: int) -> list[Block]:
    """The first so many evaluations."""
    kept: list[Block] = []
    for block in blocks:
        if (size := len(block.points)) > count:
            return [*kept, block.between(block.first, block.first + count)] if count else kept
        kept.append(block)
        count -= size
    return kept


def is_inside(block: Block, outside: Mapping[int, NDArray[Any]]) -> NDArray[Any]:
    """`outside` has the rising places, by run, of the points that lie outside the bounds."""
    inside = np.ones(len(block.points), bool)
    if (places := outside.get(block.run)) is not None:
        low, high = np.searchsorted(places, [block.first, block.end])
        inside[places[low:high] - block.first] = False
    return inside


def position_of(blocks: Iterable[Block], place: int) -> int:
    """How many of a run's evaluations stand before the one at this place."""
    count = 0
    for block in blocks:
        if block.first <= place < block.end:
            return count + place - block.first
        count += len(block.points)
    return count


def find(blocks: Sequence[Block], place: int) -> Block | None:
    """One evaluation of a run."""
    holder = next((each for each in reversed(blocks) if each.first <= place < each.end), None)
    return holder and holder.between(place, place + 1).loaded()


def replaced(blocks: list[Block], place: int, new: list[Block]) -> tuple[list[Block], Block]:
    """A new list with one evaluation exchanged, and the one that it held."""
    (index,) = (index for index, each in enumerate(blocks) if each.first <= place < each.end)
    old = blocks[index]
    parts = old.between(old.first, place), *new, old.between(place + 1, old.end)
    kept = [part for part in parts if len(part.points)]
    return [*blocks[:index], *kept, *blocks[index + 1 :]], old.between(place, place + 1).loaded()

"""Leaving a long job's wide arrays in its file, so that memory does not grow with it."""

import math
import os
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cenote.errors import JobFileError
from cenote.store.blocks import Block
from cenote.store.frames import decode
from cenote.store.outputs import Outputs

HELD_BYTES = 32 << 20  # so much of a file is kept in memory
_WIDE = 32  # numbers in a row; fewer take less room than what would stand for them
_LAZY = ("gradients", "jacobians", "residuals", "factors")
_MARK_BYTES = 64  # of a file's start, which hold the job's id


class OpenJobFile:
    """A job file, open for as long as anything is left in it, even if it is moved or deleted."""

    def __init__(self, path: os.PathLike[str]) -> None:
        self._path, self._descriptor = path, os.open(path, os.O_RDONLY)
        self._mark = os.pread(self._descriptor, _MARK_BYTES, 0)
        weakref.finalize(self, os.close, self._descriptor)

    def read(self, size: int, offset: int) -> bytes:
        data = os.pread(self._descriptor, size, offset)
        if len(data) < size or os.pread(self._descriptor, _MARK_BYTES, 0) != self._mark:
            raise JobFileError(f"{self._path} was overwritten since it was read. Load it again.")
        return data

    def frames(self, start: int, end: int) -> Iterator[tuple[Any, int]]:
        with open(self._descriptor, "rb", closefd=False) as file:
            file.seek(start)
            yield from decode(file, end)

    def holding(self, block: Block, offset: int) -> Block:
        """The block whose table lies at `offset`, with its wide parts left there."""
        start, stride = block.points.ctypes.data, block.points.strides[0]

        def kept(part: Any, may_stay: bool) -> Any:
            if not isinstance(part, np.ndarray):
                return part
            if may_stay and math.prod(part.shape[1:]) >= _WIDE:
                return LazyRows(self, offset + part.ctypes.data - start, stride, part.shape)
            return part.copy()

        stays = [name in _LAZY for name in Outputs._fields]
        outputs = Outputs._make(map(kept, block.outputs, stays))
        return block._replace(points=kept(block.points, True), outputs=outputs)


class LazyRows:
    """Stands for an array, and reads those of its rows that are asked for."""

    def __init__(
        self, source: OpenJobFile, offset: int, stride: int, shape: tuple[int, ...]
    ) -> None:
        self._source, self._offset, self._stride, self.shape = source, offset, stride, shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, int):
            return np.asarray(self[rows:][:1])[0]
        if not isinstance(rows, slice) or rows.step:
            return np.asarray(self)[rows]
        chosen = range(len(self))[rows]
        offset = self._offset + chosen.start * self._stride
        return LazyRows(self._source, offset, self._stride, (len(chosen), *self.shape[1:]))

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        count, width = len(self), math.prod(self.shape[1:])
        data = self._source.read(count and (count - 1) * self._stride + 8 * width, self._offset)
        rows = np.ndarray((count, width), "<f8", data, strides=(self._stride, 8))
        return rows.astype(dtype or float).reshape(self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)

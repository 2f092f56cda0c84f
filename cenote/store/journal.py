"""A job's record in memory, kept in step with its file if it has one."""

import contextlib
import secrets
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cenote.store import frames
from cenote.store.blocks import Block
from cenote.store.lazy_rows import HELD_BYTES, OpenJobFile
from cenote.store.reader import lazy_block
from cenote.store.record import FORMAT, Record
from cenote.store.writer import Writer
from cenote.version import VERSION


def new_record(job: dict[str, Any], dimension: int) -> Record:
    header = {"format": FORMAT, "id": secrets.token_hex(8), "created": time.time()}
    header["version"] = VERSION
    return Record(frames.as_stored({**header, "dimension": dimension, "job": job}))


class Journal:
    def __init__(self, record: Record, writer: Writer | None) -> None:
        self.record, self.writer = record, writer
        if writer:
            writer.begin(record)
            self._begin_holding(writer)
        self._source: OpenJobFile | None = None
        self._events: list[dict[str, Any]] = []

    def add_block(self, block: Block) -> None:
        self.record.add_block(block)
        if self.writer:
            self.writer.append(block)
            residuals = block.outputs.residuals
            self._held += block.points.nbytes + (0 if residuals is None else residuals.nbytes)
            if self._held > HELD_BYTES:
                self._release_memory(self.writer)

    def add_event(self, event: str, **fields: Any) -> None:
        content = frames.as_stored({"event": event, **fields})
        self.record.add_event(content)
        if self.writer:
            self.writer.announce(content)
        elif event not in ("failure", "revision", "withdrawal"):  # which the blocks have taken in
            self._events.append(content)

    def issue(self, run: int, points: Mapping[int, Any], when: float | None, end: int) -> None:
        """Record points by place. The run's open requests reach as far as `end`."""
        data = np.array(list(points.values()), "<f8").tobytes()
        self.add_event("issue", run=run, places=list(points), points=data, time=when, end=end)

    def write_applied(self, events: Iterable[dict[str, Any]]) -> None:
        """Write events that the record has taken in already."""
        assert self.writer
        for event in events:
            self.writer.announce(event)
            self.writer.flush()

    def save_as(self, path: Path) -> None:
        """Write one that has no file to a new one."""
        with contextlib.closing(writer := Writer(path)):
            writer.begin(self.record)
            for (run, index), note in self.record.notes.items():
                writer.announce({"event": "failure", "run": run, "index": index, "note": note})
            for content in self._events:
                writer.announce(content)
        if writer.failure:
            raise writer.failure

    def flush(self) -> None:
        if self.writer:
            self.writer.flush()

    def close(self) -> None:
        if self.writer:
            self.writer.close()

    def _begin_holding(self, writer: Writer) -> None:
        self._held, self._start = 0, writer.length
        self._counts = {run: len(blocks) for run, blocks in self.record.blocks.items()}

    def _release_memory(self, writer: Writer) -> None:
        """Exchange the blocks since the last time for what stands for them in the file."""
        writer.flush()
        blocks, dimension = self.record.blocks, self.record.header["dimension"]
        is_intact = True
        with contextlib.suppress(OSError):  # then they stay in memory
            self._source = source = self._source or OpenJobFile(writer.place)
            found: dict[int, list[Block]] = {}
            for content, end in source.frames(self._start, writer.length):
                if isinstance(content, list):
                    found.setdefault(content[0], []).append(
                        lazy_block(source, content, end, dimension)
                    )
                else:
                    is_intact &= content["event"] not in ("revision", "withdrawal")
            for run in found if is_intact and not writer.failure else ():
                blocks[run] = blocks[run][: self._counts.get(run, 0)] + found[run]
        self._begin_holding(writer)

"""A job's record in memory, kept in step with its file if it has one."""

import secrets
import time
from typing import Any

from cenote.store import frames
from cenote.store.record import FORMAT, Block, Record
from cenote.store.writer import Writer


def new_record(job: dict[str, Any], dimension: int) -> Record:
    header = {"format": FORMAT, "id": secrets.token_hex(8), "created": time.time()}
    return Record(frames.as_stored({**header, "dimension": dimension, "job": job}))


class Journal:
    def __init__(self, record: Record, writer: Writer | None, *, keeps_blocks: bool = True) -> None:
        self.record, self.writer, self.keeps_blocks = record, writer, keeps_blocks
        if writer:
            writer.begin(record)

    def add_block(self, block: Block) -> None:
        if self.keeps_blocks:
            self.record.add_block(block)
            if self.writer:
                self.writer.append(block)

    def add_event(self, event: str, **fields: Any) -> None:
        content = frames.as_stored({"event": event, **fields})
        self.record.add_event(content)
        if self.writer:
            self.writer.announce(content)

    def flush(self) -> None:
        if self.writer:
            self.writer.flush()

    def close(self) -> None:
        if self.writer:
            self.writer.close()

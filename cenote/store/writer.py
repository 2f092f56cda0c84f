"""Appending to a job file: one writer, buffered for speed, and safe on a full disk."""

import contextlib
import errno
import os
import tempfile
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import portalocker
from numpy.typing import NDArray

from cenote import posix
from cenote.errors import CenoteWarning, JobFileError
from cenote.store import frames
from cenote.store.blocks import Block, joined
from cenote.store.outputs import Outputs
from cenote.store.reader import absorb, parse, require_plain_file
from cenote.store.record import Record

_FLUSH_SECONDS = 0.2
_SYNC_SECONDS = 2.0
_LOCK_SECONDS = 0.5  # a reader holds the lock for an instant, to see whether a job is running
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)

_open_files: "weakref.WeakSet[IO[bytes]]" = weakref.WeakSet()


def _close_inherited() -> None:
    """A forked child would otherwise hold a job's lock for as long as it lives."""
    for file in list(_open_files):
        file.close()


posix.in_forked_children(_close_inherited)


@dataclass(slots=True)
class WriteBuffer:
    """A batch of plain values being filled, which the writer may save as far as it has got."""

    run: int
    first: int
    points: NDArray[Any]
    values: list[Any]
    as_outputs: Callable[[NDArray[Any], list[Any]], Outputs]  # from some points and their values
    saved: int = 0

    def take_unsaved(self) -> Block | None:
        start, self.saved = self.saved, len(self.values)
        if start == self.saved:
            return None
        points, values = self.points[start : self.saved], self.values[start : self.saved]
        return Block(self.run, self.first + start, points, self.as_outputs(points, values))


class Writer:
    """Holds a job file's lock. `record` is what the file held, or None if it was new.

    A thread flushes the buffer, so that cheap evaluations reach the disk even while the
    objective keeps the calling thread for hours.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.place = path, path.absolute()  # the objective may change the folder
        self.partial_batch: WriteBuffer | None = None
        self.failure: JobFileError | None = None
        self._mutex = threading.Lock()
        self._blocks: list[Block] = []
        self._frames: list[bytes] = []
        self._unsynced = self._never_synced = False
        self._closing = threading.Event()
        self._flusher = threading.Thread(target=self._keep_flushing, daemon=True)
        self._rescue: Path | None = None
        require_plain_file(path)
        # Each folder that gains an entry, if the file or the folders above it are new.
        lineage = [path.absolute(), *path.absolute().parents]
        self._unsynced_folders = [each.parent for each in lineage if not os.path.exists(each)]
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = open(path, "a+b", buffering=0)  # noqa: SIM115 - lives as long as we do
        except OSError as error:
            raise JobFileError(
                f"cannot write the job file {path}: {error.strerror}. Choose another checkpoint."
            ) from None
        try:
            _open_files.add(self._file)
            self._lock()
            with open(self._file.fileno(), "rb", closefd=False) as file:
                file.seek(0)
                self.record, self.length = parse(file, path)
            if self.record:
                self._take_back_rescued(self.record)
        except BaseException:
            self._file.close()
            raise

    def begin(self, record: Record) -> None:
        """Start writing, once the job is known to be the right one for this file."""
        self._rescue = _rescue_path(record)
        if self.record is None:
            self._frames.append(frames.MAGIC + frames.encode(record.header))
            self._blocks += [block for blocks in record.blocks.values() for block in blocks]
        self._file.truncate(self.length)
        self.flush()
        if self.failure:
            self._frames.clear()  # nothing new is at stake yet
            raise self.failure
        with contextlib.suppress(OSError):
            self._rescue.unlink()
        self._flusher.start()

    def append(self, block: Block) -> None:
        with self._mutex:
            partial_batch, self.partial_batch = self.partial_batch, None
            if partial_batch and partial_batch.saved:
                block = block.between(block.first + partial_batch.saved, block.end)
            if len(block.points):
                self._blocks.append(block)

    def announce(self, event: dict[str, Any]) -> None:
        with self._mutex:
            self._encode_blocks()
            self._frames.append(frames.encode(event))

    def flush(self) -> None:
        """Write what is buffered. On an error keep it, and set `failure`."""
        with self._mutex:
            if self.partial_batch and (block := self.partial_batch.take_unsaved()):
                self._blocks.append(block)
            self._encode_blocks()
            if not self._frames:
                return
            data = memoryview(b"".join(self._frames))
            try:
                written = 0
                while written < len(data):
                    written += self._file.write(data[written:])
            except OSError as error:
                with contextlib.suppress(OSError):
                    self._file.truncate(self.length)
                self.failure = JobFileError(
                    f"cannot write the job file {self.path}: {error.strerror}. "
                    "Make room on the disk, then resume."
                )
                return
            self.length += written
            self._frames.clear()
            self._unsynced = True

    def close(self) -> None:
        """Release the file. What a full disk refused is set aside for the next launch."""
        is_writing = self._flusher.is_alive()  # asked first, as the thread ends once it is told to
        self._closing.set()
        if is_writing:
            self._flusher.join()
            self.flush()
            self._sync()
            if self._frames:
                self._set_aside()
        self._file.close()
        if self._never_synced:
            self._never_synced = False
            _warn(f"this file system cannot sync {self.path}, so a power cut may cost evaluations.")

    def _lock(self) -> None:
        deadline = time.monotonic() + _LOCK_SECONDS
        while True:
            try:
                portalocker.lock(self._file, portalocker.LOCK_EX | portalocker.LOCK_NB)
                return
            except portalocker.AlreadyLocked:
                if time.monotonic() > deadline:
                    raise JobFileError(
                        f"{self.path} is locked: that job is already running, and takes one "
                        "writer at a time. Wait for it or stop it; `cenote show` can watch it."
                    ) from None
                time.sleep(0.02)
            except (portalocker.LockException, OSError):
                _warn(f"{self.path} cannot be locked on this file system: start it only once.")
                return

    def _encode_blocks(self) -> None:
        self._frames += [frames.encode(block.content()) for block in _chained(self._blocks)]
        self._blocks.clear()

    def _keep_flushing(self) -> None:
        synced = time.monotonic()
        while not self._closing.wait(_FLUSH_SECONDS):
            self.flush()
            if time.monotonic() - synced > _SYNC_SECONDS:
                self._sync()
                synced = time.monotonic()

    def _sync(self) -> None:
        if self._unsynced:
            self._unsynced = False
            try:
                os.fsync(self._file.fileno())
                while self._unsynced_folders:
                    posix.sync_folder(self._unsynced_folders.pop())
            except OSError as error:
                if error.errno in _CANNOT_SYNC:
                    self._never_synced = True
                else:
                    self.failure = JobFileError(
                        f"cannot sync the job file {self.path} to its disk: {error.strerror}. "
                        "The latest evaluations may not be safe. Check the disk, then resume."
                    )

    def _set_aside(self) -> None:
        assert self._rescue
        try:
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with open(os.open(self._rescue, flags, 0o600), "wb") as file:
                file.write(frames.encode(self.length) + b"".join(self._frames))
            fate = f"The latest evaluations wait in {self._rescue}, where resuming finds them."
        except OSError:
            fate = "Evaluations that could not be saved elsewhere either will be repeated."
        self.failure = JobFileError(f"{self.failure} {fate}")

    def _take_back_rescued(self, record: Record) -> None:
        rescue = _rescue_path(record)
        with contextlib.suppress(OSError, frames.DamageError), rescue.open("rb") as file:
            contents = (content for content, _ in frames.decode(file, rescue.stat().st_size))
            if next(contents, None) == self.length:  # they continue this very file
                for content in contents:
                    absorb(record, content)
                    self._frames.append(frames.encode(content))


def _rescue_path(record: Record) -> Path:
    return Path(tempfile.gettempdir(), f"cenote-{record.header['id']}.rescue")


def _warn(message: str) -> None:
    warnings.warn(message, CenoteWarning, stacklevel=2)


def _chained(blocks: list[Block]) -> Iterator[Block]:
    """Blocks that continue each other as one, which spares a frame's overhead for each."""
    chains: list[list[Block]] = []
    latest: dict[int, list[Block]] = {}
    for block in blocks:
        chain = latest.get(block.run)
        if (
            chain
            and chain[-1].end == block.first
            and chain[-1].outputs.layout == block.outputs.layout
        ):
            chain.append(block)
        else:
            latest[block.run] = chain = [block]
            chains.append(chain)
    return map(joined, chains)

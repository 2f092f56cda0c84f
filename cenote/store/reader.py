"""Reading a job file, which never runs anything that the file names."""

import contextlib
import os
from pathlib import Path
from typing import Any, BinaryIO

import portalocker

from cenote.errors import JobFileError
from cenote.store import frames
from cenote.store.blocks import Block
from cenote.store.lazy_rows import HELD_BYTES, OpenJobFile
from cenote.store.record import FORMAT, Record
from cenote.store.shapes import fits


def read(path: Path, *, salvage: bool = False) -> Record:
    """The job in a file, as far as it is written. `salvage` stops quietly at damage."""
    require_plain_file(path)
    try:
        with path.open("rb") as file:
            running = _is_locked(file)
            record, _ = parse(file, path, salvage=salvage)
    except FileNotFoundError:
        raise JobFileError(
            f"there is no job file {path}. `cenote list` shows the jobs in this folder."
        ) from None
    except OSError as error:
        raise JobFileError(f"cannot read {path}: {error.strerror}.") from None
    if record is None:
        raise JobFileError(
            f"{path} ends before the job's description, so it holds no evaluations. "
            "Start the job again."
        )
    record.running = running
    return record


def is_running(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return _is_locked(file)
    return False


def begins_as_job(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(frames.MAGIC)) == frames.MAGIC
    return False


def require_plain_file(path: Path) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise JobFileError(f"{path} is a folder or a device. A job is an ordinary file: name one.")


def parse(file: BinaryIO, path: Path, *, salvage: bool = False) -> tuple[Record | None, int]:
    """The record, if even its header is whole, and the length of the sound part of the file."""
    size = os.fstat(file.fileno()).st_size
    if not frames.MAGIC.startswith(file.read(len(frames.MAGIC))):
        raise JobFileError(
            f"{path} is not a cenote job file, and was left as it is. Name another file."
        )
    record, sound = None, 0
    source = OpenJobFile(path) if size > HELD_BYTES else None
    try:
        for content, end in frames.decode(file, size):
            try:
                if record is None:
                    record = Record(_checked_header(content, path))
                elif source and end > HELD_BYTES and isinstance(content, list):
                    record.add_block(lazy_block(source, content, end, record.header["dimension"]))
                else:
                    absorb(record, content)
            except JobFileError:
                raise
            except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
                raise frames.DamageError(sound) from None
            sound = end
    except frames.DamageError as damage:
        if not (salvage and record):
            advice = "A warm start from it keeps the evaluations before that byte."
            raise JobFileError(
                f"{path} is damaged at byte {damage.offset:,}, and was left as it is. "
                + (advice if record else "Restore it from a copy, or start the job again.")
            ) from None
    return record, sound


def lazy_block(source: OpenJobFile, content: list[Any], end: int, dimension: int) -> Block:
    """The block of the frame that ends at `end`."""
    block = Block.from_content(content, dimension)
    return source.holding(block, end - frames.packed_size(content[3:]) - len(content[2]))


def absorb(record: Record, content: Any) -> None:
    if isinstance(content, list):
        record.add_block(Block.from_content(content, record.header["dimension"]))
    else:
        record.add_event(content)


def _checked_header(content: Any, path: Path) -> dict[str, Any]:
    match content:
        case {"format": int(version)} if version > FORMAT:
            raise JobFileError(
                f"{path} has job format {version}, from a newer cenote; this one reads up to "
                f"format {FORMAT}. Upgrade cenote to open it."
            )
        case {
            "format": 1 | 2 | 3 | 4,
            "id": str(name),
            "dimension": int(dimension),
            "job": job,
        } if (
            name.isalnum()
            and fits(job, {"kind": str})
            and dimension == len(job.get("variables", ()))
        ):
            return dict(content)
    raise ValueError("not a header")


def _is_locked(file: BinaryIO) -> bool:
    try:
        portalocker.lock(file, portalocker.LOCK_SH | portalocker.LOCK_NB)
    except (portalocker.LockException, OSError) as error:  # or else the file system has no locks
        return isinstance(error, portalocker.AlreadyLocked)
    portalocker.unlock(file)
    return False

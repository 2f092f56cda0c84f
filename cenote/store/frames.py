"""Checksummed msgpack frames: the bytes of a job file.

A file is `MAGIC` and then frames. A frame is the payload's length (4 bytes), a check on that
length (1 byte), the payload's CRC-32 (4 bytes) and the payload. The length has its own check
so that a damaged one is not mistaken for a frame cut short by a crash.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import msgpack
import numpy as np

MAGIC = b"\x89cenote\n"
_SECTOR = 512
_PREFIX = struct.Struct("<IBI")


class DamageError(Exception):
    """A frame that is all there, but not as it was written."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


def encode(content: Any) -> bytes:
    payload: bytes = msgpack.packb(content, default=_plain, unicode_errors="surrogateescape")
    return _PREFIX.pack(len(payload), _length_check(len(payload)), zlib.crc32(payload)) + payload


def decode(file: BinaryIO, size: int) -> Iterator[tuple[Any, int]]:
    """Each whole frame's content, with the offset at which it ends. A torn tail is skipped."""
    offset = file.tell()
    while offset + _PREFIX.size <= size:
        prefix = file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size:  # the writer has just cut off a torn tail
            return
        length, check, checksum = _PREFIX.unpack(prefix)
        if check != _length_check(length):
            if _is_zeroed(file, offset, offset + _PREFIX.size):
                return
            raise DamageError(offset)
        end = offset + _PREFIX.size + length
        if end > size:
            return
        payload = file.read(length)
        if zlib.crc32(payload) != checksum:
            if _is_zeroed(file, offset, end):
                return
            raise DamageError(offset)
        try:
            content = _unpacked(payload)
        except (ValueError, TypeError, msgpack.UnpackException):
            raise DamageError(offset) from None
        yield content, end
        offset = end


def packed_size(items: list[Any]) -> int:
    """Of these items at the end of a frame."""
    return sum(len(msgpack.packb(each, unicode_errors="surrogateescape")) for each in items)


def as_stored(content: Any) -> Any:
    """`content` as it will be read back, so that a live job and a loaded one are alike."""
    return _unpacked(encode(content)[_PREFIX.size :])


def _unpacked(payload: bytes) -> Any:
    return msgpack.unpackb(payload, unicode_errors="surrogateescape", strict_map_key=False)


def _length_check(length: int) -> int:
    return (length ^ length >> 8 ^ length >> 16 ^ length >> 24 ^ 0xA5) & 0xFF


def _is_zeroed(file: BinaryIO, start: int, end: int) -> bool:
    """A power cut can leave zeros to the end of the file, from a write's or a sector's start."""
    file.seek(max(start, (end - 1) // _SECTOR * _SECTOR))
    return all(not any(chunk) for chunk in iter(lambda: file.read(1 << 16), b""))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a job file cannot hold a {type(value).__name__}")

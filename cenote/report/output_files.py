"""Files that reports are written to."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from cenote.errors import InputError
from cenote.store.reader import begins_as_job


def require_writable(path: Path, keep: Path | None = None) -> None:
    """Refuse a path that cannot be written, or that would destroy `keep` or a job."""
    with writing(path):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist.")
        precious = keep is not None and os.path.realpath(path) == os.path.realpath(keep)
        if path.is_file():
            precious |= begins_as_job(path) or bool(keep and keep.exists() and path.samefile(keep))
        if precious:
            raise InputError(
                f"writing {path} would destroy the input or a job. Choose another name."
            )


@contextlib.contextmanager
def writing(path: Path | None) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path or 'the output'}: {error.strerror}.") from None

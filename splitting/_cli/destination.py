"""The place of the output file: checked before the work, and written all at once after it."""

from __future__ import annotations

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from splitting._cli.console import CommandError
from splitting._core.files import atomic_write


def check_destination(path: Path, *, replace: bool) -> None:
    """Refuse a path that cannot be written, or one that is taken unless `replace`."""
    folder = Path(os.path.realpath(path)).parent
    try:
        _check_existing(path, replace)
        # Only trying tells: permissions say nothing of read-only disks and network shares.
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        if not os.path.isdir(folder):
            raise CommandError(path, f"there is no folder {folder}") from error
        raise _unwritable(path, error) from error


@contextmanager
def open_destination(path: Path, *, replace: bool) -> Iterator[BinaryIO]:
    """Yield a file that appears at `path` once it is complete."""
    try:
        with atomic_write(path) as file:
            yield file
            _check_existing(path, replace)  # one may have appeared during a long solve
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from error


def _check_existing(path: Path, replace: bool) -> None:
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return
    if not stat.S_ISREG(mode):
        kind = "a directory" if stat.S_ISDIR(mode) else "a device or pipe"
        raise CommandError(path, f"is {kind}; give the name of a file")
    if not replace:
        raise CommandError(path, "already exists (--force replaces it)")
    if not os.access(path, os.W_OK):
        raise CommandError(path, "cannot be written: the file is read-only")


def _unwritable(path: Path, error: Exception) -> CommandError:
    reason = error.strerror.lower() if isinstance(error, OSError) and error.strerror else error
    return CommandError(path, f"cannot be written: {reason}")

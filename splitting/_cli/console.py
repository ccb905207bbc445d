"""What the command tells its user: messages of one line each, and the exit status."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass
from typing import Final, TextIO


class Exit:
    """The exit statuses."""

    DONE: Final = 0
    FAILED: Final = 1
    USAGE: Final = 2
    NOT_CONVERGED: Final = 3
    INTERRUPTED: Final = 130


class CommandError(Exception):
    """A problem with a file that the user can put right. It is shown without a traceback."""

    def __init__(self, path: os.PathLike[str], cause: str | OSError) -> None:
        if isinstance(cause, OSError):
            cause = (cause.strerror or str(cause)).lower()
        super().__init__(f"{path}: {cause}")


@dataclass(frozen=True)
class Console:
    """Reports go to standard output unless `quiet`; warnings and errors to standard error."""

    quiet: bool = False

    def say(self, message: str) -> None:
        if not self.quiet:
            _print_line(message, sys.stdout)

    def warn(self, message: str) -> None:
        _print_line(f"splitting: warning: {message}", sys.stderr)

    def error(self, message: str) -> None:
        _print_line(f"splitting: error: {message}", sys.stderr)


def _print_line(message: str, stream: TextIO) -> None:
    # A file's name can hold line breaks, and letters that the terminal's encoding lacks.
    encoding = stream.encoding or "utf-8"
    line = " ".join(message.splitlines()).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(line, file=stream, flush=True)
    except BrokenPipeError:
        # A closed pipe, as after `| head`, must not keep the picture from being written.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())

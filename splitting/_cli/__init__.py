"""The `splitting` command."""

from __future__ import annotations

from collections.abc import Sequence

from splitting._cli.arguments import build_parser
from splitting._cli.console import CommandError, Console, Exit


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with `argv`, or else the process's arguments, and return its exit status."""
    try:
        options = build_parser().parse_args(argv)
    except SystemExit as stop:  # --help, --version or a mistake in the arguments
        return int(stop.code or 0)

    console = Console(quiet=options.quiet)
    try:
        # Imported late, so that --help does not wait and an early Ctrl-C is caught too.
        if options.command == "demo":
            from splitting._cli.demo import run
        else:
            from splitting._cli.denoise import run
        return run(options, console)
    except CommandError as error:
        console.error(str(error))
    except MemoryError:
        console.error(f"{getattr(options, 'input', options.output)}: not enough memory")
    except KeyboardInterrupt:
        console.error("interrupted")
        return Exit.INTERRUPTED
    return Exit.FAILED

"""The command line's grammar and help. This imports nothing that takes time to load."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import NoReturn

from splitting import __version__
from splitting._cli.console import Console, Exit

MAX_PIXELS = 300_000_000

_EXAMPLES = """\
examples:
  splitting demo
  splitting denoise noisy.jpg clean.png
  splitting denoise --help
"""

_DENOISE = """\
Denoise a PNG, JPEG, TIFF or .npy image, or any other that Pillow reads. Bit
depth, alpha, the colour profile and missing pixels are kept where OUT's format
can hold them. A stack is denoised as one volume.
"""

_DENOISE_EXAMPLES = """\
examples:
  splitting denoise noisy.jpg clean.png                 estimate the noise
  splitting denoise scan.tif out.tif --weight 0.1       choose the weight yourself
  splitting denoise dusty.png out.png --model tv-l1     remove specks
  splitting denoise stack.npy out.npy --tol 1e-6 -q     solve precisely and quietly

exit status:
  0 done, 1 a problem with a file, 2 a mistake in the arguments,
  3 written but not converged, 130 interrupted
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        Console().error(f"{message} (see '{self.prog} --help')")
        self.exit(Exit.USAGE)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command and its subcommands."""
    parser = _Parser(
        prog="splitting",
        description="Denoise images by proximal splitting.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    denoise = commands.add_parser(
        "denoise",
        help="denoise an image file",
        description=_DENOISE,
        epilog=_DENOISE_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    _add_denoise_arguments(denoise)
    demo = commands.add_parser(
        "demo",
        help="denoise a sample photograph and draw the result",
        description="Add noise to a photograph, remove it with IC-PDPS on the compiled path, "
        "and draw before, after and the convergence curve.",
    )
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("splitting-demo.png"),
        metavar="FILE",
        help="the PNG to write (default: %(default)s)",
    )
    for command in (denoise, demo):
        command.add_argument("-f", "--force", action="store_true", help="replace an existing file")
        command.add_argument(
            "-q", "--quiet", action="store_true", help="print only errors and warnings"
        )
    for command in (parser, denoise, demo):
        command.add_argument("--version", action="version", version=f"splitting {__version__}")
    return parser


def _add_denoise_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="the image to read")
    parser.add_argument(
        "output", type=Path, metavar="OUT", help="the file to write: .png, .jpg, .tif or .npy"
    )
    parser.add_argument(
        "-w",
        "--weight",
        type=_weight,
        metavar="W",
        help="how much to smooth, for intensities in [0, 1] (default: from the estimated noise)",
    )
    parser.add_argument(
        "-m",
        "--model",
        type=str.lower,
        choices=("tv", "tv-l1", "huber", "tgv"),
        default="tv",
        help="tv keeps edges, tv-l1 removes specks, huber and tgv keep gradual shading "
        "(default: %(default)s)",
    )
    parser.add_argument(
        "--tol",
        "--tolerance",
        type=_tolerance,
        default=1e-4,
        metavar="T",
        help="the solver's relative tolerance (default: %(default)g)",
    )
    parser.add_argument(
        "--max-iter",
        type=_count,
        default=20_000,
        metavar="N",
        help="give up after this many iterations (default: %(default)s)",
    )
    parser.add_argument(
        "--max-pixels",
        type=_count,
        default=MAX_PIXELS,
        metavar="N",
        help=f"refuse a larger image before decoding it (default: {MAX_PIXELS // 10**6} million)",
    )


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number like 0.5 or 1e6") from None


def _weight(text: str) -> float:
    if not 0 <= (value := _number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be finite and not negative, got {text}")
    return value


def _tolerance(text: str) -> float:
    if not 0 < (value := _number(text)) < 1:
        raise argparse.ArgumentTypeError(f"must be above 0 and below 1, got {text}")
    return value


def _count(text: str) -> int:
    if not ((value := _number(text)) >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"must be a positive whole number, got {text}")
    return int(value)

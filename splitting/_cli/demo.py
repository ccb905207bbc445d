"""`splitting demo`: denoise a sample photograph and draw what happened."""

from __future__ import annotations

import zlib
from argparse import Namespace
from pathlib import Path

import numpy as np
from matplotlib import cbook
from PIL import Image, PngImagePlugin

from splitting._cli.console import CommandError, Console, Exit
from splitting._cli.demo_figure import draw
from splitting._cli.destination import check_destination, open_destination
from splitting._cli.picture import Array
from splitting._cli.solving import solve_or_abort
from splitting.algorithms import ICPDPS
from splitting.imaging import denoising

NOISE = 0.1
WEIGHT = 0.08
TOLERANCE = 1e-6
_MARK = "splitting demo"


def run(options: Namespace, console: Console) -> int:
    """Run the demonstration, write its picture to `options.output` and return the exit status."""
    output = options.output
    replace = options.force or _is_ours(output)
    check_destination(output, replace=replace)
    if output.suffix.lower() != ".png":
        raise CommandError(output, "the demo writes a PNG, so the name must end in .png")

    clean = _photograph()
    noisy = clean + np.random.default_rng(0).normal(0, NOISE, clean.shape)
    problem = denoising(noisy, WEIGHT)
    rows, columns = clean.shape
    console.say(f"TV denoising of a {columns} x {rows} photograph with noise of {NOISE:g}")
    # One step beforehand keeps compilation out of the time that is reported.
    console.say("compiling (slow only the first time)")
    solve_or_abort(problem, ICPDPS(), tol=0, max_iter=1, runner="compiled")
    result = solve_or_abort(
        problem,
        ICPDPS(),
        tol=TOLERANCE,
        runner="compiled",
        check_every=5,
        progress=not console.quiet,
    )
    before, after = _psnr(noisy, clean), _psnr(result.x, clean)
    console.say(
        f"IC-PDPS, {result.runner}: duality gap {result.gap:.2e} "
        f"after {result.iterations} iterations in {result.seconds:.2f} s"
    )
    console.say(f"PSNR from {before:.1f} dB to {after:.1f} dB")

    figure = draw(noisy, result, psnr=(before, after))
    text = PngImagePlugin.PngInfo()
    text.add_text(_MARK, _checksum(figure))
    with open_destination(output, replace=replace) as file:
        figure.save(file, "PNG", pnginfo=text, optimize=True)
    console.say(f"wrote {output}")
    if not result.converged:
        console.warn(result.message)
        return Exit.NOT_CONVERGED
    return Exit.DONE


def _photograph() -> Array:
    with Image.open(str(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False))) as image:
        return np.asarray(image.convert("L"), np.float64) / 255


def _psnr(image: Array, clean: Array) -> float:
    return float(-10 * np.log10(np.mean((image - clean) ** 2)))


def _is_ours(path: Path) -> bool:
    """Whether the demo wrote this file, and nobody has drawn on it since."""
    try:
        if not path.is_file():
            return False
        with PngImagePlugin.PngImageFile(path) as image:
            return _MARK in image.info and image.info[_MARK] == _checksum(image)
    except (OSError, SyntaxError, ValueError):
        return False


def _checksum(image: Image.Image) -> str:
    return f"{zlib.crc32(image.convert('RGB').tobytes()):08x}"

"""The demo's picture: before, after and the convergence curve."""

from __future__ import annotations

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from splitting import Result, plot_convergence
from splitting._cli.picture import Array

_INK, _MUTED, _GRID, _ACCENT = "#1f2328", "#59636e", "#e4e7eb", "#0b63ce"
_STYLE = {
    "font.size": 10.5,
    "axes.edgecolor": _MUTED,
    "axes.labelcolor": _MUTED,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "ytick.minor.left": False,
}

# The layout, in pixels. The photographs are not resampled, which would hide some of the noise.
_DPI = 100
_SIDE = 360
_CROP = np.s_[40 : 40 + _SIDE, 85 : 85 + _SIDE]
_MARGIN, _HEADING, _TICKS_LEFT, _TICKS_BELOW = 16, 66, 72, 44
_WIDTH, _HEIGHT = 3 * _SIDE + 4 * _MARGIN + 40, _HEADING + _SIDE + _MARGIN


def draw(noisy: Array, result: Result, *, psnr: tuple[float, float]) -> Image.Image:
    """Return the picture. It needs no display, and the user's Matplotlib style has no say."""
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=(_WIDTH / _DPI, _HEIGHT / _DPI), dpi=_DPI)
        lefts = [_MARGIN + column * (_SIDE + _MARGIN) for column in range(3)]
        for left, image in zip(lefts[:2], (noisy, result.x), strict=True):
            figure.figimage(image[_CROP], left, _MARGIN, cmap="gray", vmin=0, vmax=1)
        _heading(figure, lefts[0], "Noisy", f"PSNR {psnr[0]:.1f} dB")
        _heading(figure, lefts[1], "Denoised by total variation", f"PSNR {psnr[1]:.1f} dB")

        left, bottom = lefts[2] + _TICKS_LEFT, _MARGIN + _TICKS_BELOW
        width, height = _WIDTH - _MARGIN - left, _SIDE - _TICKS_BELOW
        box = (left / _WIDTH, bottom / _HEIGHT, width / _WIDTH, height / _HEIGHT)
        _curve(figure.add_axes(box), result)
        summary = f"{result.iterations} iterations in {result.seconds:.2f} s"
        _heading(figure, left, "IC-PDPS, compiled", summary)

        pixels, _ = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    return _with_small_palette(Image.frombytes("RGBA", (_WIDTH, _HEIGHT), pixels))


def _heading(figure: Figure, left: int, title: str, detail: str) -> None:
    figure.text(left / _WIDTH, 1 - 30 / _HEIGHT, title, color=_INK, size=13, weight="bold")
    figure.text(left / _WIDTH, 1 - 53 / _HEIGHT, detail, color=_MUTED)


def _curve(axes: Axes, result: Result) -> None:
    plot_convergence(result, ax=axes)
    axes.legend().remove()
    axes.lines[0].set(color=_ACCENT, linewidth=2.2, marker="o", markevery=[-1])
    axes.set(ylabel="duality gap", xlim=(0, 1.04 * result.iterations))
    axes.grid(axis="y", color=_GRID)


def _with_small_palette(image: Image.Image) -> Image.Image:
    """Store one byte a pixel: noise does not compress, and nearly all of the picture is grey."""
    return image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)

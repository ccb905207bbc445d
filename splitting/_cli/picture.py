"""An image in memory, whatever file it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mode: TypeAlias = Literal["grey", "RGB", "CMYK"]

CHANNELS: dict[Mode, int] = {"grey": 1, "RGB": 3, "CMYK": 4}

# For each EXIF or TIFF orientation: whether to transpose, then the step along rows and columns.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


@dataclass(frozen=True, eq=False)
class Picture:
    """Samples in the file's own number type, and what must travel with them."""

    pixels: Array
    """Of shape (*stack, rows, columns, samples). Samples beyond the mode's are further bands."""
    mode: Mode
    alpha: Array | None = None
    """Of shape (*stack, rows, columns, 1), and not multiplied into the pixels."""
    bits: int | None = None
    """The file's bit depth, where it is less than that of the number type."""
    stack_axes: str = ""
    """The TIFF letters of the stack's axes, if known. C counts channels, not slices."""
    no_data: str | None = None
    """The value that marks a missing sample, as the file spells it."""
    missing: Array | None = None
    """Which of `pixels` are missing, if any. It is found once the picture is upright."""
    profile: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    """PNG's other ways of describing colour, such as its gamma."""
    array_shape: tuple[int, ...] | None = None
    """The shape of the .npy array that this was, which may have had axes of length one."""

    @classmethod
    def from_samples(cls, samples: Array, **metadata: Any) -> Picture:
        """Take a last axis of length 1, 2, 3 or 4 as grey, grey and alpha, RGB or RGBA."""
        count = samples.shape[-1]
        mode: Mode = "grey" if count < 3 else "RGB"
        if count == CHANNELS[mode]:
            return cls(samples, mode, **metadata)
        return cls(samples[..., :-1], mode, samples[..., -1:], **metadata)

    @property
    def stack(self) -> tuple[int, ...]:
        return self.pixels.shape[:-3]

    @property
    def bands(self) -> int:
        """The number of samples in a pixel that are neither colour nor alpha."""
        return int(self.pixels.shape[-1] - CHANNELS[self.mode])

    @property
    def full_scale(self) -> float:
        """The value of full intensity, or of opaque alpha, by the number type alone."""
        if self.pixels.dtype.kind == "f":
            return 1.0
        return 2**self.bits - 1 if self.bits else np.iinfo(self.pixels.dtype).max

    @property
    def has_fixed_scale(self) -> bool:
        """Whether white is surely `full_scale`. Wider types seldom use their whole range."""
        dtype = self.pixels.dtype
        return bool(self.bits) or (dtype.kind == "u" and dtype.itemsize <= 2)

    @property
    def depth(self) -> str:
        """The number type in words."""
        dtype = self.pixels.dtype
        return f"{self.bits or 8 * dtype.itemsize}-bit" if dtype.kind == "u" else dtype.name

    def span(self) -> tuple[float, float]:
        """Return the least and the greatest value that is not missing."""
        if self.missing is None:
            return float(self.pixels.min()), float(self.pixels.max())
        known = self.pixels[~self.missing]
        return (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)

    def samples(self) -> Array:
        """Return the pixels with their alpha as files store them: grey has no last axis."""
        samples = self.pixels
        if self.alpha is not None:
            samples = np.concatenate([samples, self.alpha], axis=-1)
        return np.ascontiguousarray(samples[..., 0] if samples.shape[-1] == 1 else samples)

    def upright(self, orientation: Any) -> Picture:
        """Return the picture as a viewer shows it, given its orientation tag."""
        if orientation not in _ORIENTATIONS:
            return self
        transpose, down, across = _ORIENTATIONS[orientation]

        def turn(array: Array) -> Array:
            return (array.swapaxes(-3, -2) if transpose else array)[..., ::down, ::across, :]

        return replace(
            self,
            pixels=turn(self.pixels),
            alpha=None if self.alpha is None else turn(self.alpha),
            dpi=self.dpi[::-1] if transpose and self.dpi else self.dpi,
        )

    def describe(self) -> str:
        rows, columns = self.pixels.shape[-3:-1]
        parts = [f"{columns} x {rows}", f"{self.depth} {self.mode}"]
        if self.bands:
            parts.append(f"{self.pixels.shape[-1]} bands")
        if self.alpha is not None:
            parts.append("with alpha")
        if self.stack:
            parts.append(f"a stack of {' x '.join(map(str, self.stack))}")
        if self.missing is not None:
            parts.append(f"{np.count_nonzero(self.missing):,} missing values")
        return ", ".join(parts)

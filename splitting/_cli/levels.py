"""Between stored values and the intensities in [0, 1] that the weight refers to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from splitting._cli.picture import Array, Picture


@dataclass(frozen=True)
class Levels:
    """The stored values that stand for intensities 0 and 1."""

    black: float
    white: float
    measured: bool = False
    """Whether they come from the picture's values, because its number type implies none."""

    @classmethod
    def of(cls, picture: Picture) -> Levels:
        dtype = picture.pixels.dtype
        if picture.has_fixed_scale:
            return cls(0, picture.full_scale)
        low, high = picture.span()
        # Noise added to a picture in [0, 1] overshoots without changing its scale.
        if dtype.kind == "f" and low >= -1 and high <= 2:
            return cls(0, 1)
        # An 8-bit picture after arithmetic in NumPy, which widened it.
        if dtype.kind != "f" and low >= 0 and high <= 255:
            return cls(0, 255, measured=True)
        if low == high:
            return cls(min(low, 0), max(high, 0), measured=True)
        return cls(low, high, measured=True)

    def to_intensities(
        self, values: Array, dtype: DTypeLike, missing: Array | None = None
    ) -> Array:
        """Return a new array of intensities, with 0 for those that are missing."""
        # Wide values lose their offset before they are narrowed.
        result = values.astype(np.result_type(values.dtype, dtype), order="C")
        if missing is not None:
            result[missing] = self.black
        result -= self.black
        result /= self.white - self.black
        return result.astype(dtype, copy=False)

    def to_values(self, intensities: Array, dtype: DTypeLike) -> Array:
        """Return stored values; integers are rounded, and clipped to what can be stored."""
        dtype = np.dtype(dtype)
        values = intensities.astype(np.result_type(intensities.dtype, dtype))
        values *= self.white - self.black
        values += self.black
        if dtype.kind != "f":
            # The largest 64-bit integers round up as floats, and would wrap around.
            top = min(self.white, np.nextafter(float(np.iinfo(dtype.name).max + 1), 0))
            np.clip(np.rint(values, out=values), self.black, top, out=values)
        return values.astype(dtype, copy=False)

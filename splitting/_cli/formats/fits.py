"""FITS. Pillow finds the image, but ignores the sign, the scale and any further axes."""

from __future__ import annotations

import math

import numpy as np
from PIL import FitsImagePlugin

from splitting._cli.formats.base import Source
from splitting._cli.picture import Picture

_CARD = 80
_TYPES = {8: "u1", 16: "i2", 32: "i4", -32: "f4", -64: "f8"}


def read(source: Source) -> Picture:
    decoder, _, offset, _ = FitsImagePlugin.FitsImageFile(source.file).tile[0]
    if decoder != "raw":
        raise source.not_read("compressed FITS")
    source.file.seek(0)
    header = source.file.read(offset).decode("latin-1")
    cards = {
        header[at : at + 8].strip(): header[at + 10 : at + _CARD].partition("/")[0].strip()
        for at in range(0, offset, _CARD)
    }
    if "TABLE" in cards.get("XTENSION", ""):
        raise source.not_read("a FITS table")
    columns, *rest = (int(cards[f"NAXIS{axis + 1}"]) for axis in range(int(cards["NAXIS"])))
    rows, *stack = rest or [1]
    shape = (*(length for length in reversed(stack) if length != 1), rows, columns)
    dtype = np.dtype(_TYPES[int(cards["BITPIX"])])
    source.check_size(shape, 1, dtype.itemsize)

    data = source.file.read(math.prod(shape) * dtype.itemsize)
    # The bottom row comes first.
    stored = np.frombuffer(data, dtype.newbyteorder(">")).reshape(*shape, 1)[..., ::-1, :, :]
    zero, scale = (
        float(cards.get(key, default).replace("D", "E"))
        for key, default in [("BZERO", "0"), ("BSCALE", "1")]
    )
    source.warnings.append("its FITS header is not copied")
    if "BLANK" not in cards and (zero, scale) == (0, 1):
        return Picture(stored.astype(dtype), "grey")
    values = stored.astype(np.float64) * scale + zero
    if "BLANK" in cards:
        values[stored == int(cards["BLANK"])] = np.nan
    elif (dtype.name, zero, scale) == ("int16", 2**15, 1):  # how FITS stores unsigned integers
        return Picture(values.astype(np.uint16), "grey")
    return Picture(values, "grey")

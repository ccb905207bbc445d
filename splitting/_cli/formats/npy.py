"""NumPy's .npy, without pickles."""

from __future__ import annotations

import math
import os
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from splitting._cli.console import CommandError
from splitting._cli.formats.base import Format, Source
from splitting._cli.picture import Picture


def read(source: Source) -> Picture:
    file = source.file
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise CommandError(source.path, "holds pickled Python objects, which are unsafe to load")
    if dtype.kind not in "buif":
        kind = "structured" if dtype.names else dtype.name
        raise CommandError(source.path, f"holds {kind} values, not real numbers")
    if not 1 <= len(shape) <= 4:
        raise CommandError(source.path, f"has {len(shape)} axes, and an image has 1 to 4")

    layout = (1, *shape) if len(shape) == 1 else shape
    if len(layout) == 2 or layout[-1] > 4:
        layout = (*layout, 1)
    source.check_size(layout[:-1], 1 if layout[-1] < 3 else 3, dtype.itemsize)
    if file.tell() + math.prod(shape) * dtype.itemsize > os.fstat(file.fileno()).st_size:
        raise ValueError("the file ends too early")

    file.seek(0)
    samples = np.load(file, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)
    if dtype.kind == "b":
        source.warnings.append("true and false are widened to 255 and 0, to hold the new shades")
        samples = samples * np.uint8(255)
    if math.prod(layout[:-3]) == 1:
        layout = layout[-3:]
    return Picture.from_samples(samples.reshape(layout), array_shape=shape)


def write(file: BinaryIO, picture: Picture) -> None:
    samples = picture.samples()
    np.save(file, samples.reshape(picture.array_shape or samples.shape), allow_pickle=False)


FORMAT = Format(
    name=".npy",
    suffixes=(".npy",),
    signatures=(npy_format.MAGIC_PREFIX,),
    read=read,
    write=write,
    holds=frozenset({"stack", "bands", "alpha"}),
)

"""The file formats: each is a reader, a writer and a statement of what it can hold."""

from splitting._cli.formats import fits, jpeg, npy, pillow, png, tiff
from splitting._cli.formats.base import Format, Source

FORMATS = (png.FORMAT, jpeg.FORMAT, tiff.FORMAT, npy.FORMAT)

__all__ = ["FORMATS", "Format", "Source", "fits", "pillow"]

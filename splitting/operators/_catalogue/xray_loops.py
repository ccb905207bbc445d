"""The loops of the X-ray transform, for Numba to compile.

They follow Joseph's method: a ray takes from each row the value where it crosses, interpolated
linearly. Images are stacks, and each sinogram of a stack is flat. The arguments from `index` on are
those of `Rays`. A call writes only its own rays, or its own rows, and sums in an order that does
not depend on which those are, so the result is the same on any number of threads. An index
is cast to `np.uintp` where that saves Numba's test for a negative one.
"""

from __future__ import annotations

import math

import numpy as np

from splitting._core.blocks import Array

# In a parallel view, all rays see a row shifted by the same amount. Rows whose shifts have the same
# fraction are therefore added up first, in contiguous loops that vectorise, and the rays cross only
# these few sums. A fraction between two multiples of 1/PHASES shares its row between the two.
PHASES = 8


def project_parallel(
    images: Array,
    sinograms: Array,
    detectors: int,
    index: Array,
    column: Array,
    slope: Array,
    length: Array,
    pitch: Array,
) -> None:
    """Write the given views."""
    slices, rows, columns = images.shape
    middle, real = (rows - 1) / 2, images.dtype.type
    sums = np.empty((PHASES + 1, columns + rows + 6), images.dtype)
    for s in range(slices):
        for view in range(len(index)):
            margin = math.ceil(abs(slope[view]) * middle) + 2
            sums[:] = 0
            for i in range(rows):
                shift = (margin - slope[view] * (i - middle)) * PHASES
                start, phase = divmod(int(shift), PHASES)
                share = real(shift - int(shift))
                rest = real(1) - share
                row, lower, upper = images[s, i], sums[phase, start:], sums[phase + 1, start:]
                for j in range(columns):
                    lower[j] += rest * row[j]
                    upper[j] += share * row[j]
            for d in range(detectors):
                crossing = margin + column[view] + d * pitch[view]
                total = 0.0
                if 1 <= crossing < columns + 2 * margin - 1:
                    for phase in range(PHASES + 1):
                        position = crossing - phase / PHASES
                        k = int(position)
                        left, right = sums[phase, np.uintp(k)], sums[phase, np.uintp(k + 1)]
                        total += left + (position - k) * (np.float64(right) - left)
                sinograms[s, index[view] + d] = length[view] * total


def backproject_parallel(
    images: Array,
    sinograms: Array,
    detectors: int,
    first_row: int,
    end_row: int,
    index: Array,
    column: Array,
    slope: Array,
    length: Array,
    pitch: Array,
) -> None:
    """Add the adjoint of `project_parallel` to the given rows."""
    slices, rows, columns = images.shape
    middle, real = (rows - 1) / 2, images.dtype.type
    sums = np.empty((PHASES + 1, columns + rows + 6), images.dtype)
    for s in range(slices):
        for view in range(len(index)):
            margin = math.ceil(abs(slope[view]) * middle) + 2
            sums[:] = 0
            for d in range(detectors):
                crossing = margin + column[view] + d * pitch[view]
                if 1 <= crossing < columns + 2 * margin - 1:
                    value = real(length[view]) * sinograms[s, index[view] + d]
                    for phase in range(PHASES + 1):
                        position = crossing - phase / PHASES
                        k = int(position)
                        part = real(position - k) * value
                        sums[phase, np.uintp(k)] += value - part
                        sums[phase, np.uintp(k + 1)] += part
            for i in range(first_row, end_row):
                shift = (margin - slope[view] * (i - middle)) * PHASES
                start, phase = divmod(int(shift), PHASES)
                share = real(shift - int(shift))
                rest = real(1) - share
                row, lower, upper = images[s, i], sums[phase, start:], sums[phase + 1, start:]
                for j in range(columns):
                    row[j] += rest * lower[j] + share * upper[j]


# The images of a fan beam have PADDING columns of zeros on each side, and a ray visits the rows
# from `enter` to before `leave`, in which it stays within them.
PADDING = 2


def project_fan(
    images: Array,
    sinograms: Array,
    index: Array,
    column: Array,
    slope: Array,
    length: Array,
    enter: Array,
    leave: Array,
) -> None:
    """Write the given rays."""
    slices, rows, _ = images.shape
    for s in range(slices):
        image = images[s]
        for ray in range(len(index)):
            step, total = slope[ray], 0.0
            top = PADDING + column[ray] - step * (rows - 1) / 2
            for i in range(enter[ray], leave[ray]):
                position = top + step * i
                k, row = int(position), np.uintp(i)
                left, right = image[row, np.uintp(k)], image[row, np.uintp(k + 1)]
                total += left + (position - k) * (np.float64(right) - left)
            sinograms[s, index[ray]] = length[ray] * total


def backproject_fan(
    images: Array,
    sinograms: Array,
    first_row: int,
    end_row: int,
    index: Array,
    column: Array,
    slope: Array,
    length: Array,
    enter: Array,
    leave: Array,
) -> None:
    """Add the adjoint of `project_fan` to the given rows."""
    slices, rows, _ = images.shape
    real = images.dtype.type
    for s in range(slices):
        image = images[s]
        for ray in range(len(index)):
            step, value = slope[ray], real(length[ray]) * sinograms[s, index[ray]]
            top = PADDING + column[ray] - step * (rows - 1) / 2
            for i in range(max(enter[ray], first_row), min(leave[ray], end_row)):
                position = top + step * i
                k, row = int(position), np.uintp(i)
                part = real(position - k) * value
                image[row, np.uintp(k)] += value - part
                image[row, np.uintp(k + 1)] += part


def smear(
    images: Array,
    views: Array,
    first_row: int,
    end_row: int,
    cos: Array,
    sin: Array,
    center: float,
    spacing: float,
    source_distance: float,
) -> None:
    """Add to each pixel the filtered views at its shadow, times its squared magnification."""
    slices, rows, columns = images.shape
    for s in range(slices):
        for i in range(first_row, end_row):
            y = i - (rows - 1) / 2
            for view in range(len(cos)):
                line = views[s, view]
                for j in range(columns):
                    x = j - (columns - 1) / 2
                    zoom = 1 / (1 + (x * sin[view] + y * cos[view]) / source_distance)
                    position = center + zoom * (x * cos[view] - y * sin[view]) / spacing
                    if 0 <= position < len(line) - 1:
                        k = int(position)
                        value = line[k] + (position - k) * (line[k + 1] - line[k])
                        images[s, i, j] += zoom * zoom * value

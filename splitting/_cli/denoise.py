"""`splitting denoise`: read, check that the result can be written, solve, write."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial

import numpy as np

from splitting import Result, Status
from splitting._cli.console import CommandError, Console, Exit
from splitting._cli.destination import check_destination, open_destination
from splitting._cli.fitting import Encoding, fit, format_for
from splitting._cli.levels import Levels
from splitting._cli.memory import memory_problem, solver_arrays
from splitting._cli.missing import fill_gaps
from splitting._cli.models import problem_and_start
from splitting._cli.noise import estimate_noise, suggest_weight
from splitting._cli.picture import Array, Picture
from splitting._cli.reading import read_picture
from splitting._cli.solving import solve_or_abort

# float32 halves the memory of a large image, and is exact enough unless the tolerance is tight.
_SINGLE_FROM_SAMPLES = 2**20
_SINGLE_FROM_TOLERANCE = 1e-5


def run(options: Namespace, console: Console) -> int:
    """Denoise `options.input` into `options.output` and return the exit status."""
    source, output = options.input, options.output
    check_destination(output, replace=options.force)
    target = format_for(output)
    picture, on_reading = read_picture(source, options.max_pixels, partial(_bytes_needed, options))
    _check_memory(picture, options)
    description = picture.describe()

    # Warnings wait until nothing can be refused, so that an error is the only line.
    on_writing: list[str] = []
    picture = fit(picture, target, output, on_writing.append)
    levels = Levels.of(picture)
    encoding = Encoding.choose(picture, levels, target, on_writing.append)
    console.say(f"{source}: {description}")
    for path, messages in ((source, on_reading), (output, on_writing)):
        for message in messages:
            console.warn(f"{path}: {message}")
    if picture.stack:
        console.say("the stack is denoised as one volume")
    if levels.measured:
        # Far from zero, the usual six digits would show the two ends as one number.
        digits = 6 if f"{levels.black:.4g}" != f"{levels.white:.4g}" else 12
        span = f"{levels.black:.{digits}g} to {levels.white:.{digits}g}"
        console.say(f"values from {span} count as intensities 0 to 1")

    precision = _precision(picture.pixels.size, options)
    missing = None if picture.missing is None else _channels_last(picture.missing, picture)
    intensities = levels.to_intensities(_channels_last(picture.pixels, picture), precision, missing)
    shape = (*intensities.shape[: -2 if "C" in picture.stack_axes else -1], -1)
    result = _denoise_in_place(
        intensities.reshape(shape),
        None if missing is None else missing.reshape(shape),
        options,
        console,
    )
    if result is not None or encoding.converts:
        if (axis := picture.stack_axes.find("C")) >= 0:
            intensities = np.moveaxis(intensities, -1, axis)
        picture = encoding.store(picture, intensities, target)

    with open_destination(output, replace=options.force) as file:
        target.write(file, picture)
    console.say(f"wrote {output}")
    if result is not None and not result.converged:
        remedy = "--max-iter or --tol" if result.status is Status.MAX_ITER else "--tol"
        console.warn(
            f"{output}: not converged to {options.tol:g} after {result.iterations} iterations, "
            f"so the picture is approximate (raise {remedy})"
        )
        return Exit.NOT_CONVERGED
    return Exit.DONE


def _precision(samples: int, options: Namespace) -> type[np.float32 | np.float64]:
    single = samples >= _SINGLE_FROM_SAMPLES and options.tol >= _SINGLE_FROM_TOLERANCE
    return np.float32 if single else np.float64


def _bytes_needed(
    options: Namespace, space: Sequence[int], channels: int, itemsize: int, *, masked: bool = False
) -> float:
    """Return the memory that the pixels and the work on them take."""
    samples = math.prod(space) * channels
    working = np.dtype(_precision(samples, options)).itemsize
    if options.weight == 0:
        return samples * (3 * itemsize + 2 * working)
    axes = sum(length > 1 for length in space)
    return samples * (itemsize + working * solver_arrays(options.model, axes, masked=masked))


def _check_memory(picture: Picture, options: Namespace) -> None:
    """Check again, for what the header did not tell: a palette's colours and missing values."""
    pixels = picture.pixels
    space = [n for axis, n in enumerate(pixels.shape[:-1]) if axis != picture.stack_axes.find("C")]
    channels = pixels.size // math.prod(space)
    need = _bytes_needed(options, space, channels, 0, masked=picture.missing is not None)
    if problem := memory_problem(need):
        raise CommandError(options.input, problem)


def _channels_last(values: Array, picture: Picture) -> Array:
    """Return a view with the channels that a microscope stores as pages moved to the end."""
    axis = picture.stack_axes.find("C")
    return values if axis < 0 else np.moveaxis(values, axis, -1)


def _denoise_in_place(
    intensities: Array, missing: Array | None, options: Namespace, console: Console
) -> Result | None:
    """Overwrite intensities, channels last, with the solution. None means nothing was solved."""
    if missing is not None:
        for index in range(intensities.shape[-1]):
            fill_gaps(intensities[..., index], missing[..., index])
    # A constant channel is its own solution, and grey stored as RGB should come out as grey does.
    varying = [i for i in range(intensities.shape[-1]) if np.ptp(intensities[..., i]) > 0]
    grey = all(
        np.array_equal(values[..., index], values[..., varying[0]])
        for values in (intensities, missing)
        if values is not None
        for index in varying[1:]
    )
    solved = (varying[:1] if grey else varying) or [0]
    image = _selected(intensities, solved)
    if missing is not None:
        missing = _selected(missing, solved)
        missing = missing if varying and missing.any() else None

    weight = options.weight
    if weight is None:
        noise = estimate_noise(image, missing)
        weight = suggest_weight(noise, options.model, image.shape)
        console.say(f"weight {weight:g}, from noise estimated at {noise.deviation:.3g}")
    if weight == 0 or not varying:
        console.say("nothing to remove: the pixels are left as they are")
        return None

    progress = not console.quiet and sys.stderr.isatty()
    result = _solve(image, missing, weight, options, progress=progress)
    solution = result.x[0] if options.model == "tgv" else result.x
    if result.status is Status.DIVERGED:
        raise CommandError(options.input, f"could not be denoised: {result.message}")
    intensities[..., varying] = solution.reshape(image.shape)
    console.say(f"{options.model}: {result.iterations} iterations in {result.seconds:.2f} s")
    return result


def _selected(values: Array, channels: list[int]) -> Array:
    """Return some of the channels, with no copy if they are all."""
    return values if len(channels) == values.shape[-1] else values.take(channels, axis=-1)


def _solve(
    image: Array, missing: Array | None, weight: float, options: Namespace, *, progress: bool
) -> Result:
    problem, start = problem_and_start(image, missing, weight, options.model)
    return solve_or_abort(
        problem, x0=start, tol=options.tol, max_iter=options.max_iter, progress=progress
    )

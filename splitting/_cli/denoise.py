"""`splitting denoise`: read, check that the result can be written, solve, write."""

from __future__ import annotations

import sys
from argparse import Namespace

import numpy as np

from splitting import Result, Status
from splitting._cli.console import CommandError, Console, Exit
from splitting._cli.destination import check_destination, open_destination
from splitting._cli.fitting import Encoding, fit, format_for
from splitting._cli.levels import Levels
from splitting._cli.noise import estimate_noise, suggest_weight
from splitting._cli.picture import Array, Picture
from splitting._cli.reading import read_picture
from splitting._cli.solving import solve_or_abort
from splitting.imaging import denoising

# float32 halves the memory of a large image, and is exact enough unless the request is fine.
_SINGLE_FROM_SAMPLES = 2**20
_SINGLE_FROM_TOLERANCE = 1e-5


def run(options: Namespace, console: Console) -> int:
    """Denoise `options.input` into `options.output` and return the exit status."""
    source, output = options.input, options.output
    check_destination(output, replace=options.force)
    target = format_for(output)
    picture, left_behind = read_picture(source, options.max_pixels)
    description = picture.describe()

    # Warnings wait until nothing can be refused, so that an error is the only line.
    converted: list[str] = []
    picture = fit(picture, target, output, converted.append)
    levels = Levels.of(picture)
    encoding = Encoding.choose(picture, levels, target, converted.append)
    console.say(f"{source}: {description}")
    for path, messages in ((source, left_behind), (output, converted)):
        for message in messages:
            console.warn(f"{path}: {message}")
    if picture.stack:
        console.say("the stack is denoised as one volume")
    if levels.measured:
        console.say(f"values from {levels.black:g} to {levels.white:g} count as intensities 0 to 1")

    single = picture.pixels.size >= _SINGLE_FROM_SAMPLES and options.tol >= _SINGLE_FROM_TOLERANCE
    intensities = levels.to_intensities(picture.pixels, np.float32 if single else np.float64)
    result = _denoise_in_place(_channels(intensities, picture), options, console)

    with open_destination(output, replace=options.force) as file:
        target.write(file, encoding.store(picture, intensities))
    console.say(f"wrote {output}")
    if result is not None and not result.converged:
        remedy = "--max-iter or --tol" if result.status is Status.MAX_ITER else "--tol"
        console.warn(
            f"{output}: not converged to {options.tol:g} after {result.iterations} iterations, "
            f"so the picture is approximate (raise {remedy})"
        )
        return Exit.NOT_CONVERGED
    return Exit.DONE


def _channels(intensities: Array, picture: Picture) -> list[Array]:
    """Return a view of each channel, counting those that a microscope stores as pages."""
    channels = list(np.moveaxis(intensities, -1, 0))
    if (axis := picture.stack_axes.find("C")) >= 0:
        return [page for channel in channels for page in np.moveaxis(channel, axis, 0)]
    return channels


def _denoise_in_place(channels: list[Array], options: Namespace, console: Console) -> Result | None:
    """Overwrite the channels with the solution. Return None if there was nothing to solve."""
    # A constant channel is its own solution, and grey stored as RGB should come out as grey does.
    varying = [channel for channel in channels if channel.min() < channel.max()] or channels[:1]
    grey = all(np.array_equal(channel, varying[0]) for channel in varying[1:])
    image = varying[0][..., None] if grey else np.stack(varying, axis=-1)

    weight = options.weight
    if weight is None:
        noise = estimate_noise(image)
        weight = suggest_weight(noise, options.model, image.shape)
        console.say(f"weight {weight:g}, from noise estimated at {noise.deviation:.3g}")
    if weight == 0 or image.min() == image.max():
        console.say("nothing to remove: the pixels are left as they are")
        return None

    result = _solve(image, weight, options, progress=not console.quiet and sys.stderr.isatty())
    solution = result.x[0] if options.model == "tgv" else result.x
    if result.status is Status.DIVERGED:
        raise CommandError(options.input, f"could not be denoised: {result.message}")
    for index, channel in enumerate(varying):
        channel[...] = solution if grey else solution[..., index]
    console.say(f"{options.model}: {result.iterations} iterations in {result.seconds:.2f} s")
    return result


def _solve(image: Array, weight: float, options: Namespace, *, progress: bool) -> Result:
    if image.shape[-1] == 1:
        problem = denoising(image[..., 0], weight, model=options.model)
    else:
        problem = denoising(image, weight, model=options.model, channel_axis=-1)
    return solve_or_abort(problem, tol=options.tol, max_iter=options.max_iter, progress=progress)

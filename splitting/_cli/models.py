"""The problem that the command solves."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from splitting import Problem
from splitting._cli.picture import Array
from splitting.functions import L1, ProxFunction, SeparableSum, SquaredL2, Zero
from splitting.imaging import denoising

# How far from the data a gap is filled. The wider the gaps, the more steps a solve takes.
_FILLED_PIXELS = 32


def problem_and_start(
    image: Array, missing: Array | None, weight: float, model: Any
) -> tuple[Problem, Any]:
    """Return the problem for an image with its channels last, and where to start it.

    Missing samples have no weight in the data term. What `image` holds there is only the start,
    except deep inside a wide gap, where the solution is held near it.
    """
    grey = image.shape[-1] == 1
    data = image[..., 0] if grey else image
    problem = denoising(data, weight, model=model, channel_axis=None if grey else -1)
    if missing is None:
        return problem, None

    near_data = ndimage.maximum_filter(
        ~missing, (2 * _FILLED_PIXELS + 1,) * (image.ndim - 1) + (1,)
    )
    held = ~(missing & near_data).reshape(data.shape)
    fit: ProxFunction = (L1 if model == "tv-l1" else SquaredL2)(center=data, weight=held)
    start: Any = data
    if model == "tgv":
        fit = SeparableSum([fit, Zero()])
        start = data, np.zeros((image.ndim - 1, *data.shape), data.dtype)
    return Problem(G=fit, F=problem.F, K=problem.K), start

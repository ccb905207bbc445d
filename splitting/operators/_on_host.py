"""A NumPy operator on another library's arrays. PyTorch differentiates it by its adjoint."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

from splitting._core.arrays import from_numpy, is_complex, to_numpy
from splitting._core.blocks import Array
from splitting._core.caching import is_traced

Action: TypeAlias = Callable[[Array], Array]


def on_host(action: Action, adjoint: Action | None, x: Array) -> Array:
    """action(x), in x's library and on its device.

    Args:
        action: A linear map of NumPy arrays, which returns a new array.
        adjoint: Its adjoint for Re⟨·,·⟩, or None if the map is not to be differentiated.
        x: A floating-point array of any library.
    """
    if isinstance(x, np.ndarray):
        return action(x)
    if adjoint and compat.is_torch_array(x):
        return _torch_function().apply(x, action, adjoint)
    if is_traced(x):
        advice = "only PyTorch can differentiate it" if adjoint else "detach its argument"
        raise TypeError(f"this operation runs in NumPy, so it cannot be traced: {advice}")
    return from_numpy(action(to_numpy(x)), x)


@functools.cache
def _torch_function() -> Any:
    import torch

    class OnHost(torch.autograd.Function):  # type: ignore[misc]
        """Each derivative is again such a map, so derivatives of any order exist."""

        @staticmethod
        def forward(x: Array, action: Action, adjoint: Action) -> Array:
            return from_numpy(action(x.numpy(force=True)), x)

        @staticmethod
        def setup_context(context: Any, inputs: tuple[Any, ...], output: Array) -> None:
            x, context.action, context.adjoint = inputs
            context.is_real = not is_complex(x)

        @staticmethod
        def backward(context: Any, cotangent: Array) -> tuple[Array, None, None]:
            back = on_host(context.adjoint, context.action, cotangent)
            return back.real if context.is_real else back, None, None

        @staticmethod
        def jvp(context: Any, tangent: Array, *_: None) -> Array:
            return on_host(context.action, context.adjoint, tangent)

        @staticmethod
        def vmap(info: Any, axes: tuple[Any, ...], x: Array, *maps: Action) -> tuple[Array, int]:
            return torch.stack([OnHost.apply(one, *maps) for one in x.unbind(axes[0])]), 0

    return OnHost

"""What the catalogue's functions share: the checks on a call, and on data that have changed."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, cast

from splitting._core.arrays import as_float, is_complex
from splitting._core.blocks import Blocks
from splitting._core.caching import cached, trait
from splitting.functions._base import ProxFunction
from splitting.functions._catalogue.shared.groups import Axes
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._checked import Method, checked, positional
from splitting.functions._kernel import Kernel

_OVER_BLOCKS: dict[str, Callable[[Any], Any]] = {
    "__call__": sum,
    "conjugate_value": sum,
    "domain_scale": min,
    "conjugate_scale": min,
}


class CatalogueFunction(ProxFunction):
    """A function of the catalogue.

    A subclass that changes the function loses its facts, but may still reach these formulas through
    `super()`. So a formula reads no fact, such as `coupled_axes`, and calls no public method.
    A new argument is stored under a private name, since a user's existing subclass may have an
    attribute `weight` or `labels` of its own.
    """

    is_tested = True

    _group_axes: Axes = None
    """The axes along which the formulas couple entries."""

    _real_only = False

    @trait
    def coupled_axes(self) -> Axes:
        return self._group_axes

    def _check_data(self) -> None:
        """Raise unless the data meet the conditions that `_take` cannot check."""

    @cached
    def _changed_data_checked(self) -> bool:
        """Reading this runs `_check_data`, once after each change of the data."""
        self._check_data()
        return True

    def __repr__(self) -> str:
        return describe(self)


def on_arrays(method: Method) -> Method:
    """`checked`, for a method written for one array, which must be real if `_real_only` is set.

    A function that separates and holds no arrays extends to `Blocks`, as the sum over them.
    """
    of_array, combine = checked(method), _OVER_BLOCKS.get(method.__name__, Blocks)

    @functools.wraps(method)
    def wrapper(self: CatalogueFunction, *args: Any, **named: Any) -> Any:
        if named or not args:
            args = positional(method, self, args, named)
        x = args[0]
        if isinstance(x, Blocks):
            if self._group_axes is None or self.shape is not None:
                raise TypeError(f"{self!r} takes one array, not {len(x)} blocks: use SeparableSum")
            steps = [per_block(step, len(x)) for step in args[1:]]
            return combine(wrapper(self, *block) for block in zip(x, *steps, strict=True))
        if self._real_only and is_complex(as_float(x)):
            raise TypeError(f"{self!r} is defined on real arrays, but the argument is complex")
        if self._changes:
            _ = self._changed_data_checked
        return of_array(self, *args)

    return cast(Method, wrapper)


def per_block(step: Any, count: int) -> tuple[Any, ...]:
    if not isinstance(step, Blocks):
        return (step,) * count
    if len(step) != count:
        raise ValueError(f"step has {len(step)} blocks, but the argument has {count}")
    return step


def real_kernel(scalar: Any, axes: Axes = ()) -> Kernel | None:
    """The kernel, unless a parameter is complex or a group is the whole array."""
    if axes is None or any(not isinstance(p, tuple) and is_complex(p) for p in scalar):
        return None
    return Kernel(scalar, axes)

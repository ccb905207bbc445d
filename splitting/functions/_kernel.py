"""How a function offers its prox to the compiled runner. Nothing here imports Numba."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from splitting._core.arrays import is_complex

# In compiled code a Python literal would turn single precision into double; these do not.
ZERO: Any = np.float32(0)
HALF: Any = np.float32(0.5)
ONE: Any = np.float32(1)
TWO: Any = np.float32(2)


@dataclass(frozen=True)
class Kernel:
    """A function that is a sum over real entries, or over groups of them, in scalar code.

    Attributes:
        scalar: A `NamedTuple` whose fields are numbers, arrays or further such tuples, and whose
            methods Numba can compile. Inside a method, an array field is the entry at hand.
            `prox(v, step)` is required. `conjugate_prox(v, step)` defaults to Moreau's identity.
            With `value(v, slack)` and `conjugate_value(v, slack)` the gap is compiled too; `slack`
            is the relative distance outside the domain that counts as rounding.
            `conjugate_scale(v)` is the largest s ≤ 1 that puts sv in the conjugate's domain.
        axes: If given, the scalar function, which must be even, acts on the Euclidean length of
            each group along these axes. Array fields then have one entry a group.
        on_complex: Without axes, how it acts on a complex entry: on its "modulus", or on its two
            "parts" separately. A complex field is then the part at hand; a real one serves both.
    """

    scalar: Any
    axes: tuple[int, ...] = ()
    on_complex: Literal["modulus", "parts"] | None = None


def map_arrays(change: Callable[[Any], Any], field: Any) -> Any:
    """A kernel's scalar code, or one of its fields, with `change` applied to each array in it."""
    if isinstance(field, tuple):
        return type(field)(*(map_arrays(change, part) for part in field))
    return change(field) if getattr(field, "ndim", 0) else field


def has_complex_field(scalar: Any) -> bool:
    return any(has_complex_field(f) if isinstance(f, tuple) else is_complex(f) for f in scalar)


class ConjugateKernel(NamedTuple):
    primal: Any

    def prox(self, v: float, step: float) -> Any:
        return self.primal.conjugate_prox(v, step)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return self.primal.prox(v, step)

    def value(self, v: float, slack: float) -> Any:
        return self.primal.conjugate_value(v, slack)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.primal.value(v, slack)

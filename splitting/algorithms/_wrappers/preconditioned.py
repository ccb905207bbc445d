"""A step length for each block of a product space, and for each entry beside a matrix."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from splitting.algorithms._balance import Metric
from splitting.algorithms._recipe import Recipe
from splitting.algorithms._wrappers.base import Wrapper
from splitting.engine._scheme import dual_blocks, nonzero


@dataclass(frozen=True, repr=False)
class Preconditioned(Wrapper):
    """Give each block its own step length, and each entry where the operator is a matrix.

    With sizes dⱼ of the primal blocks and eᵢ of the dual ones, τⱼ = dⱼ/Σᵢ‖Kᵢⱼ‖eᵢ and
    σᵢ = eᵢ/Σⱼ‖Kᵢⱼ‖dⱼ. Rows and columns of matrices are equilibrated first, if their functions are
    elementwise; so are the columns of A in FISTA's E = h(Ax). ADMM gets a penalty for each row.
    This is the same algorithm in another inner product, so its theorem holds. Steps that a rule
    gives multiply these.

    It takes any scheme whose primal and dual blocks meet through the problem's K alone.

    Attributes:
        metric: Factors of your own, in place of those.

    >>> from splitting.algorithms import PDPS, Halpern
    >>> Halpern(Preconditioned(PDPS()))
    Halpern(Preconditioned(PDPS()))
    """

    metric: Metric | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.metric, Metric | None):
            raise TypeError(f"metric must be a Metric, got {self.metric!r}")

    def wrap(self, recipe: Recipe) -> Recipe:
        scheme = recipe.outline()
        duals = dual_blocks(scheme)
        for i, j, link, _ in [*nonzero(scheme.B), *nonzero(scheme.M)]:
            joins_the_sides = (i in duals) != (j in duals)
            if (link.operator is not recipe.problem.K) if link else joins_the_sides:
                raise ValueError(f"{self!r}: the scheme's blocks must meet through K alone")
        if recipe.problem.F and not duals:
            raise ValueError(f"{self!r}: only primal-dual methods and FISTA take a step per block")
        return replace(recipe, preconditioned=True, metric=self.metric or recipe.metric)

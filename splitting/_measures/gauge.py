"""What is fixed about how one problem is measured."""

from __future__ import annotations

import functools
import operator
from functools import cached_property

from splitting._core import thresholds
from splitting._core.arrays import SINGLE_FROM, epsilon
from splitting._core.blocks import Vector, leaves
from splitting._core.pieces import all_tested, pieces_in
from splitting._measures.implied_bounds import confined
from splitting._measures.route import Route, route_on_a_grid
from splitting._measures.solver import Methods
from splitting._problem import Problem
from splitting.engine._leaves import leaf_functions
from splitting.functions import ProxFunction, Zero
from splitting.functions._base import Summand
from splitting.operators import LinearOperator
from splitting.operators._stencil import uniform_stencil

_SURE_CONDITION = 1e3  # G's condition number, up to which its gap closes about as the error does


class Gauge:
    """Facts of a problem that its measures share, each found when it is first needed.

    Attributes:
        template: An array in the data's library and precision.
        precision: Its machine epsilon.
        radius: The user's bound on a solution's norm.
        is_small: Whether a check costs mostly the interpreter's time.
    """

    def __init__(
        self, problem: Problem, x: Vector, radius: float | None = None, *, needs_a_gap: bool = False
    ) -> None:
        self.problem, self.template, self.radius = problem, leaves(x)[0], radius
        self.precision = epsilon(x)
        self.is_small = problem._entries(x) < thresholds.SMALL_BELOW
        self.methods: Methods = {}
        self._x, self._needs_a_gap = x, needs_a_gap

    @cached_property
    def by_gradient(self) -> Problem:
        """The problem with G's smooth terms that couple entries moved to E."""
        p, smooth, rest = self.problem, list[Summand](), list[Summand]()
        for h, A in p.G.summands():
            couples = A is not None or isinstance(h.quadratic_form(), LinearOperator)
            (smooth if couples and h.has_gradient and h.is_finite else rest).append((h, A))
        if not smooth or any(A for _, A in rest):
            return p
        G = functools.reduce(operator.add, [h for h, _ in rest] or [Zero()])
        smooth += [(p.E, None)] if p.E else []
        return p._with(G, p.F, p.K, smooth) if G.has_prox and G.has_exact_prox else p

    @cached_property
    def has_sure_gap(self) -> bool:
        """Whether G is so well conditioned that the gap is the first thing to ask."""
        G = self.problem.G
        return G.smoothness <= _SURE_CONDITION * G.strong_convexity > 0

    @cached_property
    def needs_only_the_gap(self) -> bool:
        """Whether such a G holds the data. As a ridge it may be faint, and the gap far too high."""
        p = self.problem
        return self.has_sure_gap and not p.E and (not p.F or p.F.is_homogeneous)

    @cached_property
    def route(self) -> Route | None:
        return None if self.is_small else route_on_a_grid(self.by_gradient, self._x)

    @cached_property
    def route_past_G(self) -> Route | None:
        """The same by the differences, where G takes the residual. Its convexity may be faint."""
        return self.route and route_on_a_grid(self.by_gradient, self._x, past_G=True)

    @cached_property
    def seeks_a_gap(self) -> bool:
        """Whether a gap is worth further passes. On a large grid it closes long after the error."""
        is_wanted = self._needs_a_gap or self.radius is not None
        return is_wanted or self.route is None or self.has_sure_gap

    @cached_property
    def confined(self) -> ProxFunction | None:
        """G on a box that holds a solution, if that can tighten the gap."""
        is_worthwhile = (self.is_small or self._needs_a_gap) and not self.problem.G.strong_convexity
        return confined(self.problem, self._x) if is_worthwhile else None

    @cached_property
    def has_long_sums(self) -> bool:
        """Whether an operator's rounding may exceed that of its result, unlike a stencil's."""
        p = self.problem
        entries = p.K.block_entries() if p.K else {}
        if entries is None or not all(map(uniform_stencil, entries.values())):
            return True
        return any(isinstance(piece, LinearOperator) for piece in pieces_in(p.G, p.F, p.E))

    @property
    def has_an_operator_off_the_route(self) -> bool:
        """Whether the grid's guard leaves out a term that reads x through an operator."""
        assert self.route is not None
        return self.has_long_sums or bool(self.route.other_rows)

    @cached_property
    def may_round_past_a_kink(self) -> bool:
        """Whether a grid's guard needs Kx in double: at a kink, rounding counts in full."""
        F, route = self.problem.F, self.route
        if F is None or route is None or self.precision < SINGLE_FROM:
            return False
        losses, entries = leaf_functions(F, route.K.out_shape) or [], route.K.block_entries() or {}
        is_safe = [losses[i].has_gradient or uniform_stencil(A) for (i, _), A in entries.items()]
        return bool(self.problem._layout.largest([float(not all(is_safe))])[0])

    @cached_property
    def has_kinks_off_the_origin(self) -> bool:
        """Whether F has kinks or walls where the last digits of Kx may be coarse."""
        F, K = self.problem.F, self.problem.K
        losses = (leaf_functions(F, K.out_shape) or [F]) if F and K else []
        has_any = not all(f.has_gradient or f.is_homogeneous for f in losses)
        return bool(self.problem._layout.largest([float(has_any)])[0])

    @cached_property
    def is_tested(self) -> bool:
        p = self.problem
        return all_tested(p.G, p.F, p.K, p.E)

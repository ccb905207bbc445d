"""The calculus in scalar code: kernels that hold other kernels. `Kernel` states the rules."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting.functions._kernel import ONE

_VANISHING = 2.0**-156
"""A step at which a prox is the projection onto the domain, in double precision."""


class ScaledKernel(NamedTuple):
    inner: Any
    factor: Any

    def prox(self, v: float, step: float) -> Any:
        return self.inner.prox(v, step * self.factor)

    def conjugate_prox(self, v: float, step: float) -> Any:
        inverse = ONE / self.factor
        return self.factor * self.inner.conjugate_prox(v * inverse, step * inverse)

    def value(self, v: float, slack: float) -> Any:
        return self.factor * self.inner.value(v, slack)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.factor * self.inner.conjugate_value(v * (1.0 / self.factor), slack)

    def conjugate_scale(self, v: float) -> Any:
        return self.inner.conjugate_scale(v * (1.0 / self.factor))


class ShiftedKernel(NamedTuple):
    inner: Any
    center: Any

    def prox(self, v: float, step: float) -> Any:
        return self.center + self.inner.prox(v - self.center, step)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return self.inner.conjugate_prox(v - step * self.center, step)

    def value(self, v: float, slack: float) -> Any:
        offset = v - self.center
        value = self.inner.value(offset, slack)
        if value < math.inf:
            return value
        point = self.inner.prox(offset, _VANISHING)
        is_near = abs(point - offset) <= slack * (abs(v) / 8 + abs(offset))
        return self.inner.value(point, slack) if is_near else value

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.inner.conjugate_value(v, slack) + self.center * v

    def conjugate_scale(self, v: float) -> Any:
        return self.inner.conjugate_scale(v)


class TiltedKernel(NamedTuple):
    inner: Any
    slope: Any
    factor: Any

    def prox(self, v: float, step: float) -> Any:
        return self.inner.prox(v - step * self.factor * self.slope, step)

    def conjugate_prox(self, v: float, step: float) -> Any:
        slope = self.factor * self.slope
        return slope + self.inner.conjugate_prox(v - slope, step)

    def value(self, v: float, slack: float) -> Any:
        return self.inner.value(v, slack) + self.factor * self.slope * v

    def conjugate_value(self, v: float, slack: float) -> Any:
        offset = v - self.factor * self.slope
        value = self.inner.conjugate_value(offset, slack)
        if value < math.inf:
            return value
        point = self.inner.conjugate_prox(offset, _VANISHING)
        is_near = abs(point - offset) <= slack * (abs(v) / 8 + abs(offset))
        return self.inner.conjugate_value(point, slack) if is_near else value

    def conjugate_scale(self, v: float) -> Any:
        if v == 0 or self.inner.conjugate_value(v - self.factor * self.slope, 0.0) < math.inf:
            return 1.0
        scale = self.conjugate_prox(v, _VANISHING) / v
        return scale if 0 <= scale < 1 else 1.0


class RegularisedKernel(NamedTuple):
    inner: Any
    center: Any
    weight: Any
    factor: Any

    def prox(self, v: float, step: float) -> Any:
        pull = step * self.factor * self.weight
        damping = ONE / (ONE + pull)
        return self.inner.prox((v + pull * self.center) * damping, step * damping)

    def conjugate_prox(self, v: float, step: float) -> Any:
        weight = self.factor * self.weight
        share = self.inner.conjugate_prox(v + weight * self.center, step + weight)
        return (weight * (v - step * self.center) + step * share) * (ONE / (step + weight))

    def value(self, v: float, slack: float) -> Any:
        return self.inner.value(v, slack) + 0.5 * self.factor * self.weight * (v - self.center) ** 2

    def conjugate_value(self, v: float, slack: float) -> Any:
        if self.weight == 0:
            return self.inner.conjugate_value(v, slack)
        inverse = 1.0 / (self.factor * self.weight)
        point = self.inner.prox(self.center + v * inverse, inverse)
        value = self.value(point, slack)
        return v * point - value if value < math.inf else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 1.0 if self.weight > 0 else self.inner.conjugate_scale(v)


class EnvelopeKernel(NamedTuple):
    inner: Any
    width: Any

    def prox(self, v: float, step: float) -> Any:
        reach = self.width + step
        return (self.width * v + step * self.inner.prox(v, reach)) * (ONE / reach)

    def conjugate_prox(self, v: float, step: float) -> Any:
        damping = ONE / (ONE + step * self.width)
        return self.inner.conjugate_prox(v * damping, step * damping)

    def value(self, v: float, slack: float) -> Any:
        point = self.inner.prox(v, self.width)
        return self.inner.value(point, slack) + (v - point) ** 2 * (0.5 / self.width)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.inner.conjugate_value(v, slack) + 0.5 * self.width * v * v

    def conjugate_scale(self, v: float) -> Any:
        return self.inner.conjugate_scale(v)


class RaisedKernel(NamedTuple):
    inner: Any
    share: Any

    def prox(self, v: float, step: float) -> Any:
        return self.inner.prox(v, step)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return self.inner.conjugate_prox(v, step)

    def value(self, v: float, slack: float) -> Any:
        return self.inner.value(v, slack) + self.share

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.inner.conjugate_value(v, slack) - self.share

    def conjugate_scale(self, v: float) -> Any:
        return self.inner.conjugate_scale(v)

"""What each of the fused sums adds up at one pixel."""

from __future__ import annotations

from typing import Any

from splitting.engine._compiled.expression import Node, node
from splitting.engine._compiled.stage import Pixel, Stage
from splitting.engine._reductions import REACH
from splitting.functions import Kernel


def itself(stage: Stage, kernel: None, a: Pixel) -> Pixel:
    return a


def prox(stage: Stage, kernel: Kernel, a: Pixel, step: Node) -> Pixel:
    return stage.prox(kernel, a, [step] * len(a))


def add_product(stage: Stage, kernel: None, p: Pixel, q: Pixel) -> None:
    stage.add_product(p, q)


def add_value(stage: Stage, kernel: Kernel, p: Pixel) -> None:
    stage.add_sum(stage.evaluate(_value, kernel, p))


def add_pairing(stage: Stage, kernel: Kernel, p: Pixel, q: Pixel) -> None:
    stage.add_sum(stage.evaluate(_value, kernel, p))
    stage.add_sum(stage.evaluate(_conjugate_value, kernel, q))
    stage.add_product(p, q)
    stage.add_sum(node(_modulus, entry) for entry in stage.product(p, q))


def add_weighted_square(stage: Stage, kernel: None, p: Pixel, q: Pixel) -> None:
    stage.add_sum(node(_modulus, entry) for entry in stage.product(stage.product(p, p), q))


def add_stationarity(
    stage: Stage, kernel: Kernel, here: Pixel, pull: Pixel, there: Pixel, least: Node
) -> Pixel:
    here, pull, there, (least,) = map(stage.widened, (here, pull, there, [least]))
    travel = [node(_modulus, entry) for entry in stage.difference(here, there)]
    step = [node(_step, *row, least) for row in zip(here, pull, travel, strict=True)]
    p = stage.prox(kernel, stage.sum([here, stage.product(step, pull)]), step, wide=True)
    move = stage.difference(p, here)
    r = [node("/", a, t) for a, t in zip(move, step, strict=True)]
    fall = stage.difference(*(stage.evaluate(_value, kernel, v) for v in (here, p)))
    stage.add_sum(stage.sum([fall, stage.product(stage.difference(pull, r), move)]))
    stage.add_sum(node(_modulus, entry) for entry in stage.product(r, travel))
    return r


def add_conjugate_scale(stage: Stage, kernel: Kernel, q: Pixel) -> None:
    stage.minima += stage.evaluate(_conjugate_scale, kernel, q)


def add_displacement(stage: Stage, kernel: Kernel, p: Pixel, q: Pixel, step: Node) -> None:
    new = prox(stage, kernel, stage.sum([p, stage.scaled(step, q)]), step)
    moved = stage.difference(p, new)
    stage.add_product(moved, moved)


# What follows is compiled.


def _value(kernel: Any, v: float, slack: float) -> Any:
    return kernel.value(v, slack)


def _modulus(v: float) -> float:
    return abs(v)


def _step(x: float, force: float, travel: float, least: float) -> float:
    return (REACH * (travel + least * abs(x)) + 1e-100) / (abs(force) + 1e-100)


def _conjugate_value(kernel: Any, v: float, slack: float) -> Any:
    return kernel.conjugate_value(v, slack)


def _conjugate_scale(kernel: Any, v: float, slack: float) -> Any:
    return kernel.conjugate_scale(v)

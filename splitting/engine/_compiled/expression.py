"""What a stage does at one pixel, as data. Equal `Code` shares one piece of machine code."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple


class Node(NamedTuple):
    """An operation on the values of other nodes.

    | operation          | arguments    | value                                          |
    | "load"             | stream, lane | the stream's entry at this pixel               |
    | "scalar"           | index        | one of the numbers passed at run time          |
    | "+", "-", "*", "/" | two nodes    |                                                |
    | "widen"            | a node       | the same in double precision                   |
    | a NamedTuple class | its fields   | a kernel                                       |
    | a function         | nodes        | what the function, compiled by Numba, returns  |
    """

    operation: Any
    arguments: tuple[Any, ...]


class Stream(NamedTuple):
    """An array that is walked in step with the pixels; outside its windows it reads as zero."""

    lanes: int
    windows: int  # a bit for each


class Code(NamedTuple):
    """A loop body: it evaluates every node, then stores, then adds to sums and takes minima."""

    dtype: str
    streams: tuple[Stream, ...]
    stores: tuple[tuple[Node, Node], ...]
    sums: tuple[Node, ...]
    minima: tuple[Node, ...]


def node(operation: Any, *arguments: Any) -> Node:
    return Node(operation, arguments)


def added(nodes: Iterable[Node]) -> Node:
    return functools.reduce(functools.partial(node, "+"), nodes)

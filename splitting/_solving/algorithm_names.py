"""Algorithms as text, so that a checkpoint can name the one that is to go on."""

from __future__ import annotations

import ast
import dataclasses
from typing import Any

from splitting import algorithms, steprules
from splitting.algorithms import Algorithm
from splitting.algorithms._methods.nested import Nested

_CLASSES = {
    name: getattr(module, name) for module in (algorithms, steprules) for name in module.__all__
} | {"Nested": Nested}


def spelled(value: Any) -> str:
    """The call that builds a configuration, with every digit of its numbers."""
    if _CLASSES.get(type(value).__name__) is not type(value):
        return repr(value) if isinstance(value, float | int | None) else f"<{value!r}>"
    fields = [field.name for field in dataclasses.fields(value) if field.init]
    arguments = (f"{name}={spelled(getattr(value, name))}" for name in fields)
    return f"{type(value).__name__}({', '.join(arguments)})"


def parsed(text: str) -> Algorithm | None:
    """The algorithm that a call or a `repr` names; None if it holds a class of the user's."""
    try:
        algorithm = _built(ast.parse(text, mode="eval").body)
    except (SyntaxError, KeyError, TypeError, ValueError, RecursionError):
        return None
    return algorithm if isinstance(algorithm, Algorithm) else None


def _built(node: ast.expr) -> Any:
    match node:
        case ast.Call(ast.Name(name), arguments, keywords):
            named = {str(keyword.arg): _built(keyword.value) for keyword in keywords}
            return _CLASSES[name](*map(_built, arguments), **named)
    return ast.literal_eval(node)

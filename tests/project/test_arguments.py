"""No public callable, and no subclass of a user's, accepts an argument that it does not use."""

import ast
import enum
import importlib
import inspect
import textwrap

import pytest

from splitting import Algorithm, LinearOperator, ProxFunction, StepRule
from splitting.algorithms import PDPS, Wrapper
from splitting.functions import L1, NonNegative, Zero
from splitting.stopping import Criterion
from tests.project.test_public_names import MODULES


def public_callables():
    found = {}
    for module in (importlib.import_module(f"splitting{name}") for name in MODULES):
        found |= {name: getattr(module, name) for name in module.__all__}
    return {
        name: obj
        for name, obj in found.items()
        if callable(obj)
        and not inspect.isabstract(obj)
        and not (inspect.isclass(obj) and issubclass(obj, enum.Enum | Warning))
    }


def concrete(base, *methods):
    return type(f"My{base.__name__}", (base,), dict.fromkeys(methods, lambda self, *args: None))


USERS = [
    concrete(ProxFunction, "__call__", "prox"),
    concrete(ProxFunction, "__call__", "gradient"),
    concrete(LinearOperator, "apply", "adjoint"),
    concrete(Algorithm, "scheme"),
    concrete(Wrapper, "wrap"),
    concrete(StepRule, "steps"),
    concrete(Criterion, *Criterion.__abstractmethods__),
    *map(concrete, [L1, NonNegative, Zero, PDPS]),
]
CALLABLES = public_callables() | {f"{cls.__name__} {k}": cls for k, cls in enumerate(USERS)}


def receiver(obj):
    """The function that takes the arguments, and its parameters; None if there is none."""
    if inspect.isclass(obj):
        if inspect.isfunction(obj.__init__):
            return obj.__init__, [*inspect.signature(obj.__init__).parameters.values()][1:]
        if not (issubclass(obj, tuple) and inspect.isfunction(obj.__new__)):
            return None, []
        return obj.__new__, [*inspect.signature(obj.__new__).parameters.values()][1:]
    return obj, [*inspect.signature(obj).parameters.values()]


def unread(function, parameters):
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except OSError:  # generated for a dataclass or a named tuple, it stores them all
        return []
    read = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and type(n.ctx) is ast.Load}
    return [p.name for p in parameters if p.name not in read]


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_is_read_or_refused(name):
    obj = CALLABLES[name]
    function, parameters = receiver(obj)
    assert function is None or not unread(function, parameters)
    positional = [
        None for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    keywords = {p.name: None for p in parameters if p.kind is p.KEYWORD_ONLY}
    # The messages are Python's own, so no complaint about a None can pass for them.
    with pytest.raises(TypeError, match=r"unexpected keyword|takes no (keyword )?arguments"):
        obj(*positional, **keywords, no_such_argument=1)
    if not any(p.kind is p.VAR_POSITIONAL for p in parameters):
        with pytest.raises(TypeError, match=r"positional argument|takes no arg|at most 1 argument"):
            obj(*positional, None, None, **keywords)

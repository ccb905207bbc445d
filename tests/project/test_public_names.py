"""What has been released keeps working.

Run this file to record new names in `public_names.json`. It refuses to record a break.
"""

import enum
import importlib
import inspect
import json
from argparse import _SubParsersAction
from pathlib import Path

import pytest

from splitting._cli import arguments

RECORD = Path(__file__).with_name("public_names.json")
MODULES = [
    "",
    ".algorithms",
    ".engine",
    ".functions",
    ".imaging",
    ".operators",
    ".steprules",
    ".stopping",
    ".testing",
]


def spelled(default):
    """A class goes by its name, since the module that holds it is private."""
    is_ours = inspect.isclass(default) and default.__module__.startswith("splitting")
    return default.__name__ if is_ours else repr(default)


def parameters(obj):
    """Each parameter as "kind name", with "=default" if it has one."""
    if not inspect.isfunction(obj):
        return []
    return [
        f"{p.kind.name.split('_')[0].lower()} {p.name}"
        + ("" if p.default is p.empty else f"={spelled(p.default)}")
        for p in inspect.signature(obj).parameters.values()
        if p.name not in ("self", "cls", "_cls")
    ]


def members(cls):
    ours = [c for c in cls.__mro__ if c.__module__.startswith("splitting")]
    names = {name for c in ours for name in [*vars(c), *getattr(c, "__annotations__", ())]}
    return sorted(name for name in names if not name.startswith("_"))


def surface():
    found, homes = {}, set()
    for module in (importlib.import_module(f"splitting{name}") for name in MODULES):
        for name in module.__all__:
            obj, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(obj)
            if inspect.isclass(obj):
                builder = obj.__new__ if issubclass(obj, tuple) else obj.__init__
                found[path] = [] if issubclass(obj, enum.Enum) else parameters(builder)
                for member in members(obj) if obj not in homes else ():
                    found[f"{path}.{member}"] = parameters(getattr(obj, member, None))
                homes.add(obj)
    (commands,) = (a for a in arguments.build_parser()._actions if isinstance(a, _SubParsersAction))
    for command, parser in commands.choices.items():
        found |= {f"splitting {command} {flag}": [] for flag in parser._option_string_actions}
    return found


def is_compatible(old, new):
    positional = [p for p in old if p.startswith("positional")]
    optional = all("=" in p or p.startswith("var") for p in new if p not in old)
    return new[: len(positional)] == positional and set(old) <= set(new) and optional


def breaks(recorded, found):
    return [n for n, old in recorded.items() if n not in found or not is_compatible(old, found[n])]


def test_nothing_is_removed_or_changed():
    assert breaks(json.loads(RECORD.read_text()), surface()) == []


def test_new_names_are_recorded():
    assert surface() == json.loads(RECORD.read_text())


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        (["positional a", "keyword b=1", "keyword c=2"], True),
        (["positional a", "keyword b=1", "keyword c"], False),
        (["positional c=0", "positional a", "keyword b=1"], False),
        (["positional a", "keyword b=2"], False),
        (["positional a"], False),
    ],
)
def test_a_break_is_noticed(new, compatible):
    assert is_compatible(["positional a", "keyword b=1"], new) is compatible


if __name__ == "__main__":
    now = surface()
    if broken := breaks(json.loads(RECORD.read_text()), now):
        raise SystemExit(f"removed or changed: {broken}")
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in now.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")

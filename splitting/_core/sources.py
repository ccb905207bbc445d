"""A digest of the source files that a module's machine code may be made from."""

from __future__ import annotations

import ast
import functools
import hashlib
import importlib.util
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_IMPORTED_AT = time.time()


@functools.cache
def source_digest(module: str) -> str | None:
    """Of a module, and of all in its own package that it imports, directly or not.

    It is None if the files may not be what this process runs, as after an upgrade while it runs.
    """
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name in sources or (path := _file_of(name, module)) is None:
            continue
        try:
            sources[name] = path.read_bytes()
            if _IMPORTED_AT < path.stat().st_mtime <= time.time():
                return None
        except OSError:
            return None
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        pending.extend(_imports(sources[name], package))
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest() if sources else None


def _file_of(name: str, module: str) -> Path | None:
    """The source of a module, loaded or not, if it is in the same top package as `module`."""
    top, *parts = name.split(".")
    origin = getattr(sys.modules.get(top), "__file__", None)
    if top != module.partition(".")[0] or origin is None:
        return None
    stem = Path(origin).parent.joinpath(*parts)
    files = [stem / "__init__.py", stem.with_suffix(".py")] if parts else [Path(origin)]
    return next((file for file in files if file.suffix == ".py" and file.is_file()), None)


def _imports(source: bytes, package: str) -> Iterator[str]:
    """The names that some source imports, of which some are modules."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in node.names)

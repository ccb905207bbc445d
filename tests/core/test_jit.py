"""Cached machine code follows its sources, and Ctrl-C leaves the compiler whole."""

import importlib
import os
import signal
import sys
import time

import pytest
from numba.core import event

from splitting._core import sources
from splitting._core.jit import compiled

FILES = {
    "__init__.py": "",
    "loops.py": "from toy.inner import callee\ndef loop():\n    return callee.value()\n",
    "inner/__init__.py": "",
    "inner/callee.py": "import numba\nfrom ..units import N\nvalue = numba.njit(lambda: N)\n",
    "units.py": "N = 1\n",
    "unrelated.py": "",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / "toy" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "toy" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sources, "_IMPORTED_AT", None)
    yield tmp_path / "toy"
    unload()


def unload():
    sources.source_digest.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def restart():
    """The toy's loop, as a new process would import it."""
    unload()
    sources._IMPORTED_AT = time.time()
    return importlib.import_module("toy.loops").loop


def value_and_hits(loop):
    function = compiled(loop)
    return function(), function.stats.cache_hits.total()


def test_a_change_in_another_file_is_compiled(toy):
    assert value_and_hits(restart()) == (1, 0)
    (toy / "unrelated.py").write_text("N = 5\n")
    assert value_and_hits(restart()) == (1, 1)
    (toy / "units.py").write_text("N = 2\n")
    assert value_and_hits(restart()) == (2, 0)


def test_a_process_from_before_an_upgrade_leaves_no_code_behind(toy):
    old = restart()
    (toy / "units.py").write_text("N = 2\n")
    os.utime(toy / "units.py", (time.time(),) * 2)  # a file system's own clock is coarse
    assert value_and_hits(old) == (1, 0)
    assert value_and_hits(restart()) == (2, 0)


def test_ctrl_c_waits_for_the_compiler(toy):
    class Interrupt(event.Listener):
        def on_start(self, _):
            signal.raise_signal(signal.SIGINT)

        def on_end(self, _):
            pass

    function, handler = (
        compiled(restart()),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    with event.install_listener("numba:compile", Interrupt()), pytest.raises(KeyboardInterrupt):
        function()
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert function.signatures

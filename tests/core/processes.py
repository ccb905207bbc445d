import os
import subprocess
import sys


def run(script, *, path=(), **environment):
    """The output of a process of its own, which must succeed and complain of nothing."""
    search = os.pathsep.join([*map(str, path), *sys.path])
    environment = os.environ | {"PYTHONPATH": search} | environment
    command = [sys.executable, "-P", "-c", script]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout

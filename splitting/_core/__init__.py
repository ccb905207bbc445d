"""What every package needs: arrays, blocks, argument checks, threads and files."""

import contextlib

# SciPy imports this, which fails once the main thread has ended. We load SciPy late, so a thread
# that outlives the main one could not solve. The module is small, and starts no thread.
with contextlib.suppress(RuntimeError):
    import concurrent.futures.thread  # noqa: F401

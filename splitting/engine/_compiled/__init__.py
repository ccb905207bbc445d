"""The compiled runner. Importing this package loads Numba.

A plan's update becomes a `Stage`: an expression for one pixel (`stage`), over a `Grid` of rows
(`grid`), which `machine_code` turns into a cached, vectorised loop. A `Sweep` drives stages over
the rows, several steps a pass and on several threads (`sweep`).
"""

from splitting.engine._compiled.runner import CompiledRunner

__all__ = ["CompiledRunner"]

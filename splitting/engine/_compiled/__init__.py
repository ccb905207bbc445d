"""The compiled runner. Importing this package loads Numba.

A plan's update becomes a `Stage`: an expression for one pixel (`_stage`), over a `Grid` of rows
(`_grid`), which `_machine_code` turns into a cached, vectorised loop. A `Sweep` drives stages over
the rows, several steps a pass and on several threads (`_sweep`).
"""

from splitting.engine._compiled._runner import CompiledRunner

__all__ = ["CompiledRunner"]

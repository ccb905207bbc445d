"""Algorithms, each a scheme and a default rule, and the wrappers that change how one is run."""

from splitting.algorithms._backtracking import Backtracking
from splitting.algorithms._base import Algorithm
from splitting.algorithms._douglas_rachford import DouglasRachford, InertialDouglasRachford
from splitting.algorithms._forward_backward import FISTA, ForwardBackward
from splitting.algorithms._halpern import Halpern
from splitting.algorithms._preconditioned import Preconditioned
from splitting.algorithms._primal_dual import ICPDPS, PDPS, InertialPDPS, RelaxedPDPS
from splitting.algorithms._restarts import Restarted

__all__ = [
    "FISTA",
    "ICPDPS",
    "PDPS",
    "Algorithm",
    "Backtracking",
    "DouglasRachford",
    "ForwardBackward",
    "Halpern",
    "InertialDouglasRachford",
    "InertialPDPS",
    "Preconditioned",
    "RelaxedPDPS",
    "Restarted",
]

"""Algorithms, each a scheme and a default rule, and the wrappers that change how one is run."""

from splitting.algorithms._base import Algorithm
from splitting.algorithms._methods.douglas_rachford import DouglasRachford, InertialDouglasRachford
from splitting.algorithms._methods.forward_backward import FISTA, ForwardBackward
from splitting.algorithms._methods.primal_dual import ICPDPS, PDPS, InertialPDPS, RelaxedPDPS
from splitting.algorithms._wrappers.backtracking import Backtracking
from splitting.algorithms._wrappers.halpern import Halpern
from splitting.algorithms._wrappers.preconditioned import Preconditioned
from splitting.algorithms._wrappers.restarts import Restarted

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

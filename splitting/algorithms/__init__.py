"""Algorithms, each a scheme and a default rule, and the wrappers that change how one is run."""

from splitting.algorithms._base import Algorithm
from splitting.algorithms._douglas_rachford import DouglasRachford, InertialDouglasRachford
from splitting.algorithms._forward_backward import FISTA, ForwardBackward
from splitting.algorithms._primal_dual import ICPDPS, PDPS, InertialPDPS, RelaxedPDPS
from splitting.algorithms._restarts import Halpern, Restarted

__all__ = [
    "FISTA",
    "ICPDPS",
    "PDPS",
    "Algorithm",
    "DouglasRachford",
    "ForwardBackward",
    "Halpern",
    "InertialDouglasRachford",
    "InertialPDPS",
    "RelaxedPDPS",
    "Restarted",
]

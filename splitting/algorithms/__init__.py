"""Algorithms, each a scheme and a default rule, and the wrappers that change how one is run."""

from splitting.algorithms._balance import Metric
from splitting.algorithms._base import Algorithm
from splitting.algorithms._methods.admm import ADMM
from splitting.algorithms._methods.douglas_rachford import DouglasRachford, InertialDouglasRachford
from splitting.algorithms._methods.forward_backward import FISTA, ForwardBackward
from splitting.algorithms._methods.primal_dual import ICPDPS, PDPS, InertialPDPS, RelaxedPDPS
from splitting.algorithms._methods.stochastic import SPDHG
from splitting.algorithms._methods.three_operator import PD3O, DavisYin
from splitting.algorithms._recipe import Recipe, Watcher
from splitting.algorithms._run import Run
from splitting.algorithms._wrappers.backtracking import Backtracking
from splitting.algorithms._wrappers.base import Wrapper
from splitting.algorithms._wrappers.halpern import Halpern
from splitting.algorithms._wrappers.preconditioned import Preconditioned
from splitting.algorithms._wrappers.restarts import Restarted

__all__ = [
    "ADMM",
    "FISTA",
    "ICPDPS",
    "PD3O",
    "PDPS",
    "SPDHG",
    "Algorithm",
    "Backtracking",
    "DavisYin",
    "DouglasRachford",
    "ForwardBackward",
    "Halpern",
    "InertialDouglasRachford",
    "InertialPDPS",
    "Metric",
    "Preconditioned",
    "Recipe",
    "RelaxedPDPS",
    "Restarted",
    "Run",
    "Watcher",
    "Wrapper",
]

"""Proximal splitting for convex problems min G(x) + E(x) + F(Kx)."""

from splitting._core.blocks import Blocks
from splitting._problem import Problem
from splitting._solving.plot import plot_convergence
from splitting._solving.result import ConvergenceWarning, Record, Result, State, Status
from splitting._solving.solve import iterate, solve
from splitting._split import split
from splitting.algorithms import Algorithm
from splitting.functions import ProxFunction, as_function
from splitting.operators import LinearOperator, as_operator
from splitting.steprules import StepRule

# isort: split
# This is built from the names above, so it comes after them.
from splitting._weights import WeightChoice, choose_weight

__version__ = "0.3.0"

__all__ = [
    "Algorithm",
    "Blocks",
    "ConvergenceWarning",
    "LinearOperator",
    "Problem",
    "ProxFunction",
    "Record",
    "Result",
    "State",
    "Status",
    "StepRule",
    "WeightChoice",
    "as_function",
    "as_operator",
    "choose_weight",
    "iterate",
    "plot_convergence",
    "solve",
    "split",
]

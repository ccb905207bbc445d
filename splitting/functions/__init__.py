"""Convex functions: the abstract class, its calculus and the catalogue."""

from splitting.functions._base import ProxFunction
from splitting.functions._elementary import Linear, SquaredL2, Zero
from splitting.functions._foreign import as_function
from splitting.functions._kernel import Kernel
from splitting.functions._losses import Hinge, KullbackLeibler, Logistic, NegativeEntropy
from splitting.functions._norms import L1, L2, L21, GroupBall, GroupHuber, Huber, L2Ball, MaxBall
from splitting.functions._quadratic import Quadratic
from splitting.functions._quadratic_residual import AffineSet, LeastSquares
from splitting.functions._separable import SeparableSum
from splitting.functions._sets import Box, HalfSpace, NonNegative, Point, SecondOrderCone
from splitting.functions._simplex import L1Ball, MaxNorm, Simplex
from splitting.functions._spectral import Nuclear, SemidefiniteCone
from splitting.functions._sums import ElasticNet

__all__ = [
    "L1",
    "L2",
    "L21",
    "AffineSet",
    "Box",
    "ElasticNet",
    "GroupBall",
    "GroupHuber",
    "HalfSpace",
    "Hinge",
    "Huber",
    "Kernel",
    "KullbackLeibler",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "Linear",
    "Logistic",
    "MaxBall",
    "MaxNorm",
    "NegativeEntropy",
    "NonNegative",
    "Nuclear",
    "Point",
    "ProxFunction",
    "Quadratic",
    "SecondOrderCone",
    "SemidefiniteCone",
    "SeparableSum",
    "Simplex",
    "SquaredL2",
    "Zero",
    "as_function",
]

"""Convex functions: the abstract class, its calculus and the catalogue."""

from splitting.functions._base import ProxFunction
from splitting.functions._calculus.addition import ElasticNet
from splitting.functions._calculus.separable import SeparableSum
from splitting.functions._catalogue.balls import GroupBall, L2Ball, MaxBall
from splitting.functions._catalogue.denoiser import Denoiser
from splitting.functions._catalogue.entropy import NegativeEntropy
from splitting.functions._catalogue.group_l2 import GroupL2
from splitting.functions._catalogue.huber import GroupHuber, Huber
from splitting.functions._catalogue.kullback_leibler import KullbackLeibler
from splitting.functions._catalogue.least_squares import AffineSet, LeastSquares
from splitting.functions._catalogue.margins import Hinge, Logistic, SquaredHinge
from splitting.functions._catalogue.norms import L1, L2, L21
from splitting.functions._catalogue.polynomials import Linear, SquaredL2, Zero
from splitting.functions._catalogue.quadratic import Quadratic
from splitting.functions._catalogue.quantile import Quantile
from splitting.functions._catalogue.second_order_cone import SecondOrderCone
from splitting.functions._catalogue.sets import Box, HalfSpace, NonNegative, Point
from splitting.functions._catalogue.simplex import L1Ball, MaxNorm, Simplex
from splitting.functions._catalogue.spectral import Nuclear, SemidefiniteCone
from splitting.functions._kernel import Kernel
from splitting.functions._pyproximal.conversion import as_function

__all__ = [
    "L1",
    "L2",
    "L21",
    "AffineSet",
    "Box",
    "Denoiser",
    "ElasticNet",
    "GroupBall",
    "GroupHuber",
    "GroupL2",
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
    "Quantile",
    "SecondOrderCone",
    "SemidefiniteCone",
    "SeparableSum",
    "Simplex",
    "SquaredHinge",
    "SquaredL2",
    "Zero",
    "as_function",
]

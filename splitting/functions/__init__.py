"""Convex functions: the abstract class, its calculus and the catalogue."""

from splitting.functions._base import ProxFunction
from splitting.functions._calculus.separable import SeparableSum
from splitting.functions._catalogue.losses.kullback_leibler import KullbackLeibler
from splitting.functions._catalogue.losses.margins import Hinge, Logistic, SquaredHinge
from splitting.functions._catalogue.losses.quantile import Quantile
from splitting.functions._catalogue.penalties.denoiser import Denoiser
from splitting.functions._catalogue.penalties.elastic_net import ElasticNet
from splitting.functions._catalogue.penalties.entropy import NegativeEntropy
from splitting.functions._catalogue.penalties.group_l2 import GroupL2
from splitting.functions._catalogue.penalties.huber import GroupHuber, Huber
from splitting.functions._catalogue.penalties.max_norm import MaxNorm
from splitting.functions._catalogue.penalties.norms import L1, L2, L21
from splitting.functions._catalogue.penalties.nuclear import Nuclear
from splitting.functions._catalogue.quadratics.least_squares import LeastSquares
from splitting.functions._catalogue.quadratics.polynomials import Linear, SquaredL2, Zero
from splitting.functions._catalogue.quadratics.quadratic import Quadratic
from splitting.functions._catalogue.sets.affine_set import AffineSet
from splitting.functions._catalogue.sets.balls import GroupBall, L2Ball, MaxBall
from splitting.functions._catalogue.sets.boxes import Box, NonNegative, Point
from splitting.functions._catalogue.sets.half_space import HalfSpace
from splitting.functions._catalogue.sets.second_order_cone import SecondOrderCone
from splitting.functions._catalogue.sets.semidefinite_cone import SemidefiniteCone
from splitting.functions._catalogue.sets.simplex import L1Ball, Simplex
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

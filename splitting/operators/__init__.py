"""Linear operators: the abstract class, its algebra and the catalogue."""

from splitting.operators._base import LinearOperator
from splitting.operators._block import BlockOperator, Stack
from splitting.operators._catalogue.convolution import Convolution
from splitting.operators._catalogue.ct.cone_beam import ConeBeam
from splitting.operators._catalogue.ct.xray import XRay
from splitting.operators._catalogue.diagonal import Diagonal
from splitting.operators._catalogue.differences import Gradient, SymmetrizedGradient
from splitting.operators._catalogue.elementary import (
    FromCallables,
    Identity,
    Reshape,
    ZeroOperator,
)
from splitting.operators._catalogue.fourier import Fourier
from splitting.operators._catalogue.matrix import Matrix
from splitting.operators._catalogue.nufft import NUFFT
from splitting.operators._catalogue.radon import Radon
from splitting.operators._catalogue.sampling import Sampling
from splitting.operators._gram import Gram
from splitting.operators._nonlinear import NonlinearOperator
from splitting.operators._pylops.conversion import as_operator
from splitting.operators._stencil import Stencil, Tap

__all__ = [
    "NUFFT",
    "BlockOperator",
    "ConeBeam",
    "Convolution",
    "Diagonal",
    "Fourier",
    "FromCallables",
    "Gradient",
    "Gram",
    "Identity",
    "LinearOperator",
    "Matrix",
    "NonlinearOperator",
    "Radon",
    "Reshape",
    "Sampling",
    "Stack",
    "Stencil",
    "SymmetrizedGradient",
    "Tap",
    "XRay",
    "ZeroOperator",
    "as_operator",
]

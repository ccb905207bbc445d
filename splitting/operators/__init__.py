"""Linear operators: the abstract class, its algebra and the catalogue."""

from splitting.operators._base import LinearOperator
from splitting.operators._stencil import Stencil, Tap

__all__ = ["LinearOperator", "Stencil", "Tap"]

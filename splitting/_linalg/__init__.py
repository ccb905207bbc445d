"""Solves with Σ A* diag(w) A + Σ Q. A transform, factors, a spectrum: each is a `Method`."""

from splitting._linalg.choice import method_for
from splitting._linalg.elimination import Elimination
from splitting._linalg.matrices import explicit_matrix
from splitting._linalg.method import Method, product_cost
from splitting._linalg.system import System

__all__ = ["Elimination", "Method", "System", "explicit_matrix", "method_for", "product_cost"]

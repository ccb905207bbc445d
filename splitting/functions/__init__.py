"""Convex functions: the abstract class, its calculus and the catalogue."""

from splitting.functions._base import ProxFunction
from splitting.functions._kernel import Kernel

__all__ = ["Kernel", "ProxFunction"]

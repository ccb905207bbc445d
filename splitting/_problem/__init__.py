"""The problem, and what can be known of a point without knowing how it was found."""

from splitting._problem.problem import Problem

__all__ = ["Problem"]

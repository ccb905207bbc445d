"""The prox-linear method for sums that hold `f @ N`: an outer loop over warm convex solves."""

from splitting._nonlinear.driver import iterate_nonlinear, solve_nonlinear

__all__ = ["iterate_nonlinear", "solve_nonlinear"]

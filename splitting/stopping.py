"""Stopping criteria for `solve(problem, stop=...)`.

>>> (Gap(1e-8) & Residual(1e-6)) | TimeLimit(60)
((Gap(tol=1e-08) & Residual(tol=1e-06)) | TimeLimit(seconds=60.0))
"""

from splitting._solving.criteria import Criterion, Distance, Gap, Residual, TimeLimit, When

__all__ = ["Criterion", "Distance", "Gap", "Residual", "TimeLimit", "When"]

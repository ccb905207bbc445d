"""Indicators of sets. That of Ax = b stands beside least squares, whose solvers it shares."""

from splitting.functions._catalogue.sets.boxes import Point

__all__ = ["Point"]

"""Constant, linear and quadratic functions, and their linear solves."""

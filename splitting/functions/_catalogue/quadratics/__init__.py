"""Constant, linear and quadratic functions, and the affine sets that share their solves."""

"""Data terms that are not quadratic."""

"""Algorithms that change how another one is run."""

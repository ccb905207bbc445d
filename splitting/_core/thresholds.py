"""The sizes at which a solve changes its strategy. Read at each use, so a test can lower them."""

SMALL_BELOW = 10_000
"""Entries of x and y. A check then costs mostly the interpreter's time, and takes every measure."""

LARGE_FROM = 40_000
"""Entries of x and y. Compiled steps then pay; below, a solve ends before Numba has loaded."""

MANY_FROM = 1000
"""Entries of a penalty's argument. Its kinks then act together like a curvature."""

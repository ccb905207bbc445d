"""Test an operator, a function or a step rule of your own in one line.

Each check is seeded, and raises an `AssertionError` that names the broken law and shows a small
counterexample. The strategies are for Hypothesis tests of your own.
"""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError(
        "splitting.testing needs Hypothesis: pip install 'splitting[testing]'", name="hypothesis"
    ) from error

from splitting.testing._functions import check_function
from splitting.testing._operators import check_operator
from splitting.testing._steprules import check_step_rule
from splitting.testing._strategies import constants, scales, shapes, vectors

__all__ = [
    "check_function",
    "check_operator",
    "check_step_rule",
    "constants",
    "scales",
    "shapes",
    "vectors",
]

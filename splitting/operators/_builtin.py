"""Former homes of names that are now in `_axes`, `_casts` and `_checked`."""

from splitting.operators._axes import along, array_shape, checked_axes
from splitting.operators._casts import as_complex, conjugated, table_like
from splitting.operators._checked import CheckedOperator as Builtin

__all__ = [
    "Builtin",
    "along",
    "array_shape",
    "as_complex",
    "checked_axes",
    "conjugated",
    "table_like",
]

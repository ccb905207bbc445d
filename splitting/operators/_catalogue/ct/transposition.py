"""Transposing in vector registers, which compilers do not find by themselves."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from splitting._core.blocks import Array

TILE = 8  # the rows and columns of a square that is transposed in registers


def transpose(target: Array, source: Array, add: bool) -> None:
    """Write source.T into target, or add it. Both must have contiguous rows."""
    target[:] = target + source.T if add else source.T


@overload(transpose)
def _by_tiles(target, source, add):  # type: ignore[no-untyped-def]
    def by_tiles(target, source, add):  # type: ignore[no-untyped-def]
        rows, columns = source.shape
        tiled_rows, tiled_columns = rows - rows % TILE, columns - columns % TILE
        for i in range(0, tiled_rows, TILE):
            for j in range(0, tiled_columns, TILE):
                _tile(target, source, i, j, add)
        for i in range(rows):
            for j in range(tiled_columns if i < tiled_rows else 0, columns):
                target[j, i] = target[j, i] + source[i, j] if add else source[i, j]

    return by_tiles


@intrinsic  # type: ignore[untyped-decorator]
def _tile(typing: Any, target: Any, source: Any, i: Any, j: Any, add: Any) -> Any:
    """`transpose` for the tile of the source whose corner is (i, j)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(context.get_value_type(source.dtype), TILE)

        def addresses(argument: int, row: Any, column: Any) -> list[Any]:
            kind = signature.args[argument]
            array = context.make_array(kind)(context, builder, arguments[argument])
            corners = ([builder.add(row, row.type(k)), column] for k in range(TILE))
            entries = (cgutils.get_item_pointer(context, builder, kind, array, c) for c in corners)
            return [builder.bitcast(entry, vector.as_pointer()) for entry in entries]

        def exchanged(rows: list[Any], bit: int) -> list[Any]:
            """The tile with this bit of the row's index and of the column's exchanged."""
            mask = ir.VectorType(ir.IntType(32), TILE)
            return [
                builder.shuffle_vector(
                    rows[r & ~bit],
                    rows[r | bit],
                    mask([(TILE if c & bit else 0) + (c & ~bit | r & bit) for c in range(TILE)]),
                )
                for r in range(TILE)
            ]

        row, column, is_added = arguments[2:]
        rows = [builder.load(address, align=1) for address in addresses(1, row, column)]
        for power in range(TILE.bit_length() - 1):
            rows = exchanged(rows, 1 << power)
        places = list(zip(addresses(0, column, row), rows, strict=True))
        with builder.if_else(is_added) as (adding, writing):
            with adding:
                for address, values in places:
                    total = builder.fadd(builder.load(address, align=1), values)
                    builder.store(total, address, align=1)
            with writing:
                for address, values in places:
                    builder.store(values, address, align=1)

    return types.void(target, source, types.intp, types.intp, types.boolean), generate

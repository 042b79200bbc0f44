"""A float32 matrix product whose left factor is read in place, and whose right factor is laid out once.

BLAS would copy both at every call, which is slow at a ResNet's sizes. Each entry is summed in one
fixed order, so an image's features do not depend on the other images in its batch.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted

# The sums of one block fill 12 of AVX2's 16 registers.
BLOCK_ROWS = 6
PANEL_COLUMNS = 16


def as_panels(matrix: Array) -> Array:
    """(..., depth, columns) as (..., panel, depth, PANEL_COLUMNS). The columns must fill whole panels."""
    panels = matrix.reshape(*matrix.shape[:-1], matrix.shape[-1] // PANEL_COLUMNS, PANEL_COLUMNS)
    return np.ascontiguousarray(panels.swapaxes(-2, -3), np.float32)


def in_whole_blocks(starts: Array) -> Array:
    """The rows' starts, filled up with rows whose products nobody reads."""
    return np.concatenate([starts.ravel(), np.zeros(-starts.size % BLOCK_ROWS, np.int64)])


@uncounted
def multiply(source: Array, starts: Array, offsets: Array, panels: Array, products: Array) -> None:
    """``products[:, t] = left @ right``, for each matrix t of ``panels``.

    ``left[i, k]`` is ``source[starts[i] + offsets[t, k]]``. No index is checked.
    """
    for t in range(len(panels)):
        for panel in range(panels.shape[1]):
            for row in range(0, len(starts), BLOCK_ROWS):
                block = products[row:, t, panel * PANEL_COLUMNS :]
                _multiply_block(source, starts[row:], offsets[t], panels[t, panel], block)  # type: ignore[call-arg]


@intrinsic
def _multiply_block(_: Any, source: Any, starts: Any, offsets: Any, panel: Any, block: Any) -> Any:
    return types.void(source, starts, offsets, panel, block), _emit_block


def _emit_block(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """LLVM instructions for the loop below, since numba's own code would not keep the sums in registers.

    for k in range(depth):
        for row in range(BLOCK_ROWS):
            sums[row] += source[starts[row] + offsets[k]] * panel[k]
    """
    source, starts, offsets, panel, block = (
        context.make_array(kind)(context, builder, value) for kind, value in zip(signature.args, arguments, strict=True)
    )
    vector, index = ir.VectorType(ir.FloatType(), PANEL_COLUMNS), cgutils.intp_t

    def item(pointer: Any, position: Any) -> Any:
        return builder.load(builder.gep(pointer, [position]))

    def repeated(number: Any) -> Any:
        first = builder.insert_element(vector(None), number, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, PANEL_COLUMNS)(None))

    def row_of(array: Any, row: Any) -> Any:
        n_bytes = builder.mul(row, builder.extract_value(array.strides, 0))
        address = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [n_bytes])
        return builder.bitcast(address, vector.as_pointer())

    rows = [builder.gep(source.data, [item(starts.data, index(row))]) for row in range(BLOCK_ROWS)]
    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
    with cgutils.for_range(builder, offsets.nitems) as loop:
        offset = item(offsets.data, loop.index)
        weights = builder.load(row_of(panel, loop.index), align=4)
        for row, total in zip(rows, sums, strict=True):
            term = builder.fmul(repeated(item(row, offset)), weights, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for row, total in enumerate(sums):
        builder.store(builder.load(total), row_of(block, index(row)), align=4)

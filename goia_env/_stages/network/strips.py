"""A symmetric (U, U) matrix, stored for the processor's vectors. The benchmark pays for this.

It is cut into strips of `WINDOW` columns, (strips, rows, WINDOW), and padded with zeros to whole
strips and an even number of rows. A strip is used only from its square on the diagonal downwards.
A vector that goes with the matrix is padded to whole strips too.
"""

import math

from goia_env._compiled.jit import Floats, inline, kernel, unsigned
from goia_env._compiled.lanes import (
    WINDOW,
    add_lanes,
    multiply_add,
    put_window,
    use_wide_vectors,
    window,
)


def shape(size: int) -> tuple[int, int, int]:
    return math.ceil(size / WINDOW), size + size % 2, WINDOW


def padded(size: int) -> int:
    return WINDOW * math.ceil(size / WINDOW)


@inline
def diagonal_entry(matrix: Floats, row: int) -> float:
    return float(matrix[unsigned(row // WINDOW), unsigned(row), unsigned(row % WINDOW)])


@inline
def put_entry(matrix: Floats, row: int, column: int, value: float) -> None:
    """And its mirror image."""
    matrix[column // WINDOW, row, column % WINDOW] = value
    matrix[row // WINDOW, column, row % WINDOW] = value


@kernel
def scale_and_add(factor: float, added: Floats, matrix: Floats) -> None:
    use_wide_vectors()
    for strip in range(len(matrix)):
        for row in range(strip * WINDOW, matrix.shape[1]):
            own = matrix[strip, row]
            put_window(own, 0, multiply_add(factor, window(own, 0), window(added[strip, row], 0)))


@inline
def row_less_outer_products(matrix: Floats, row: int, vectors: Floats, count: int) -> None:
    """Write that row of `matrix` - Σ v vᵀ over the first `count` vectors into the next vector."""
    own_strip, vector = row // WINDOW, vectors[count]
    for strip in range(own_strip + 1):
        put_window(vector, strip * WINDOW, window(matrix[strip, row], 0))
    column = matrix[own_strip, :, row % WINDOW]
    for other in range(unsigned((own_strip + 1) * WINDOW), unsigned(len(column))):
        vector[other] = column[other]
    for first in range(0, vectors.shape[1], WINDOW):
        left = window(vector, first)
        for each in range(count):
            left = multiply_add(-vectors[each, row], window(vectors[each], first), left)
        put_window(vector, first, left)


@kernel
def subtract_outer_products(vectors: Floats, count: int, matrix: Floats) -> None:
    """`matrix` -= Σ v vᵀ over the first `count` vectors. Two rows a pass, to load less."""
    use_wide_vectors()
    for strip in range(len(matrix)):
        for pair in range(strip * WINDOW // 2, matrix.shape[1] // 2):
            upper, lower = matrix[strip, 2 * pair], matrix[strip, 2 * pair + 1]
            above, below = window(upper, 0), window(lower, 0)
            for each in range(count):
                across = window(vectors[each], strip * WINDOW)
                above = multiply_add(-vectors[each, 2 * pair], across, above)
                below = multiply_add(-vectors[each, 2 * pair + 1], across, below)
            put_window(upper, 0, above)
            put_window(lower, 0, below)


@kernel
def sum_squares(matrix: Floats, weights: Floats, sums: Floats) -> None:
    """Σ_v w_v M_uv² for each u."""
    use_wide_vectors()
    for each in range(len(sums)):
        sums[each] = 0.0
    for strip in range(len(matrix)):
        first = strip * WINDOW
        down, across = window(sums, first), window(weights, first)
        for row in range(first, matrix.shape[1]):
            own = window(matrix[strip, row], 0)
            down = multiply_add(weights[row], own * own, down)
            if row >= first + WINDOW:  # it stands for its mirror image too
                sums[row] += add_lanes(own * own * across)
        put_window(sums, first, down)

"""A tiled symmetric (U, U) matrix, stored so that its loops fill the processor's vectors.

The matrix is cut into tiles of `SIMD_WIDTH` columns, (tiles, rows, SIMD_WIDTH), and padded with
zeros to whole tiles and an even number of rows. A tile is used only from its square on the diagonal
downwards. A vector that goes with the matrix is padded to whole tiles too.
"""

import math

import numpy as np

from goia_env._compiled.jit import Floats, inline, kernel, unsigned
from goia_env._compiled.simd import SIMD_WIDTH, add_lanes, load_vector, multiply_add, store_vector


def shape(size: int) -> tuple[int, int, int]:
    """Return the shape (tiles, rows, SIMD_WIDTH) that stores a symmetric matrix of `size` rows."""
    return math.ceil(size / SIMD_WIDTH), size + size % 2, SIMD_WIDTH


def padded(size: int) -> int:
    """Return `size` rounded up to a multiple of `SIMD_WIDTH`, the width of a matrix's tile."""
    return SIMD_WIDTH * math.ceil(size / SIMD_WIDTH)


def as_plain(matrices: Floats, size: int) -> Floats:
    """Turn tiled matrices (N, tiles, rows, SIMD_WIDTH) into ordinary ones (N, size, size)."""
    side_by_side = matrices.swapaxes(1, 2).reshape(len(matrices), matrices.shape[2], -1)
    lower = side_by_side[:, :size, :size]
    return np.where(np.tri(size, dtype=np.bool_), lower, lower.swapaxes(1, 2))


@kernel
def copy(matrix: Floats, target: Floats) -> None:
    """Copy a tiled matrix into `target`."""
    for tile in range(len(matrix)):
        for row in range(tile * SIMD_WIDTH, matrix.shape[1]):
            store_vector(target[tile, row], 0, load_vector(matrix[tile, row], 0))


@inline
def diagonal_entry(matrix: Floats, row: int) -> float:
    """Return M[row, row] of a tiled matrix."""
    return float(matrix[unsigned(row // SIMD_WIDTH), unsigned(row), unsigned(row % SIMD_WIDTH)])


@inline
def put_entry(matrix: Floats, row: int, column: int, value: float) -> None:
    """Set M[row, column] and M[column, row] of a symmetric matrix M that is stored in tiles."""
    matrix[column // SIMD_WIDTH, row, column % SIMD_WIDTH] = value
    matrix[row // SIMD_WIDTH, column, row % SIMD_WIDTH] = value


@kernel
def scale_and_add(factor: float, added: Floats, matrix: Floats) -> None:
    """Set M ← `factor` M + `added`, for tiled matrices."""
    for tile in range(len(matrix)):
        for row in range(tile * SIMD_WIDTH, matrix.shape[1]):
            own = matrix[tile, row]
            store_vector(
                own, 0, multiply_add(factor, load_vector(own, 0), load_vector(added[tile, row], 0))
            )


@inline
def row_less_outer_products(matrix: Floats, row: int, vectors: Floats, count: int) -> None:
    """Write one row of `matrix` - Σ v vᵀ to `vectors[count]`, for v in `vectors[:count]`."""
    own_tile, vector = row // SIMD_WIDTH, vectors[count]
    for tile in range(own_tile + 1):
        store_vector(vector, tile * SIMD_WIDTH, load_vector(matrix[tile, row], 0))
    column = matrix[own_tile, :, row % SIMD_WIDTH]
    for other in range(unsigned((own_tile + 1) * SIMD_WIDTH), unsigned(len(column))):
        vector[other] = column[other]
    for first in range(0, vectors.shape[1], SIMD_WIDTH):
        left = load_vector(vector, first)
        for each in range(count):
            left = multiply_add(-vectors[each, row], load_vector(vectors[each], first), left)
        store_vector(vector, first, left)


@kernel
def subtract_outer_products(vectors: Floats, count: int, matrix: Floats) -> None:
    """Set M ← M - Σ v vᵀ over the first `count` vectors, two rows in each pass to load less."""
    for tile in range(len(matrix)):
        for pair in range(tile * SIMD_WIDTH // 2, matrix.shape[1] // 2):
            upper, lower = matrix[tile, 2 * pair], matrix[tile, 2 * pair + 1]
            above, below = load_vector(upper, 0), load_vector(lower, 0)
            for each in range(count):
                across = load_vector(vectors[each], tile * SIMD_WIDTH)
                above = multiply_add(-vectors[each, 2 * pair], across, above)
                below = multiply_add(-vectors[each, 2 * pair + 1], across, below)
            store_vector(upper, 0, above)
            store_vector(lower, 0, below)


@kernel
def sum_squares(matrix: Floats, weights: Floats, sums: Floats) -> None:
    """Write Σ_v w_v M_uv² into `sums` for each row u of a tiled matrix."""
    for each in range(len(sums)):
        sums[each] = 0.0
    for tile in range(len(matrix)):
        first = tile * SIMD_WIDTH
        down, across = load_vector(sums, first), load_vector(weights, first)
        for row in range(first, matrix.shape[1]):
            own = load_vector(matrix[tile, row], 0)
            down = multiply_add(weights[row], own * own, down)
            if row >= first + SIMD_WIDTH:  # it stands for its mirror image too
                sums[row] += add_lanes(own * own * across)
        store_vector(sums, first, down)

"""Factorisations and products of symmetric blocks: across lanes if small, by LAPACK if large."""

import math
from typing import Any

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import chosen_by_type, subroutine
from rccm_prob.kernels.simd import lapack
from rccm_prob.kernels.simd.lanes import across_sum, get, if_positive, like, log, magnitude, put
from rccm_prob.kernels.simd.lapack import LEFT, LOWER, PLAIN, RIGHT, dgemm, dpotrf, dtrmm

_PIVOTS_A_LOG = 10
_SMALL_TRIANGLE = 16


def _factor_lanes(a: Floats) -> Any:
    p = len(a)
    log_det, product = like(get(a, 0, 0), 0.0), like(get(a, 0, 0), 1.0)
    for k in range(p):
        pivot = if_positive(get(a, k, k), get(a, k, k), math.nan)
        reciprocal = 1.0 / pivot
        put(a, k, k, reciprocal)
        for i in range(k + 1, p):
            multiplier = get(a, k, i) * reciprocal
            for j in range(i, p):
                put(a, i, j, get(a, i, j) - multiplier * get(a, k, j))
            put(a, k, i, multiplier)
        product *= pivot
        if k == p - 1 or (k + 1) % _PIVOTS_A_LOG == 0:
            log_det += log(product)
            product = like(product, 1.0)
    return log_det


def _factor_one(a: Floats) -> float:
    p = len(a)
    if dpotrf(LOWER, p, a, p) != 0:
        return math.nan
    log_det = 0.0
    for k in range(p):
        log_det += 2 * log(get(a, k, k))
    return log_det


factor = chosen_by_type(lambda block: _factor_lanes if block.ndim == 3 else _factor_one)
"""Factorise the upper triangle in place. Returns log-determinants; NaN if not positive definite."""


def _invert_lanes(a: Floats) -> None:
    # Takahashi's recurrence on UᵀDU, from the last row up; the lower triangle is free to write.
    p = len(a)
    for i in range(p - 1, -1, -1):
        own = get(a, i, i)
        for j in range(i + 1, p):
            entry = like(own, 0.0)
            for k in range(i + 1, p):
                entry -= get(a, i, k) * get(a, j, k)
            put(a, j, i, entry)
            own -= get(a, i, j) * entry
        put(a, i, i, own)
        for j in range(i + 1, p):
            put(a, i, j, get(a, j, i))


def _invert_one(a: Floats) -> None:
    # dpotri, but the factor is inverted by joining ever larger triangles, in half the time.
    p, size = len(a), _SMALL_TRIANGLE
    for first in range(0, p, size):
        lapack.dtrtri(LOWER, PLAIN, min(size, p - first), a[first, first:], p)
    while size < p:
        for second in range(size, p, 2 * size):
            first, rest = second - size, min(size, p - second)
            one, corner, other = a[first, first:], a[first, second:], a[second, second:]
            dtrmm(RIGHT, LOWER, PLAIN, PLAIN, rest, size, 1.0, one, p, corner, p)
            dtrmm(LEFT, LOWER, PLAIN, PLAIN, rest, size, -1.0, other, p, corner, p)
        size *= 2
    lapack.dlauum(LOWER, p, a, p)


invert = chosen_by_type(lambda block: _invert_lanes if block.ndim == 3 else _invert_one)
"""Turn what `factor` left into the inverse. Only the upper triangle is sure to be filled."""


@subroutine
def mirror(a: Floats) -> None:
    for i in range(len(a)):
        for j in range(i):
            put(a, i, j, get(a, j, i))


@subroutine
def copy(source: Floats, out: Floats) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            put(out, i, j, get(source, i, j))


@subroutine
def inverse(a: Floats, out: Floats) -> Any:
    """Write the whole inverse to `out`, and return the log-determinant of `a`."""
    copy(a, out)
    log_det = factor(out)
    invert(out)
    mirror(out)
    return log_det


def _multiply_lanes(out: Floats, first: Floats, second: Floats) -> None:
    p = len(out)
    for i in range(p):
        for j in range(p):
            entry = like(get(second, 0, 0), 0.0)
            for k in range(p):
                entry += get(first, i, k) * get(second, k, j)
            put(out, i, j, entry)


def _multiply_one(out: Floats, first: Floats, second: Floats) -> None:
    p = len(out)
    dgemm(PLAIN, PLAIN, p, p, p, 1.0, second, p, first, p, 0.0, out, p)


multiply = chosen_by_type(lambda block: _multiply_lanes if block.ndim == 3 else _multiply_one)
"""out = first · second"""


def _sandwich_lanes(filling: Floats, bread: Floats, scratch: Floats) -> None:
    p = len(bread)
    multiply(scratch, bread, filling)
    for i in range(p):
        for j in range(i, p):
            entry = like(get(filling, 0, 0), 0.0)
            for k in range(p):
                entry += get(scratch, i, k) * get(bread, j, k)
            put(filling, i, j, entry)


def _sandwich_one(filling: Floats, bread: Floats, scratch: Floats) -> None:
    multiply(scratch, filling, bread)
    multiply(filling, bread, scratch)


sandwich = chosen_by_type(lambda block: _sandwich_lanes if block.ndim == 3 else _sandwich_one)
"""Overwrite the upper triangle of `filling` with bread · filling · bread."""


@subroutine
def trace_product(matrix: Floats, block: Floats) -> Any:
    """tr(matrix · block), from the upper triangles."""
    total = like(get(block, 0, 0), 0.0)
    for i in range(len(matrix)):
        row = 0.5 * get(matrix, i, i) * get(block, i, i)
        for j in range(i + 1, len(matrix)):
            row += get(matrix, i, j) * get(block, i, j)
        total += row
    return 2.0 * total


@subroutine
def off_diagonal_norm(block: Floats) -> Any:
    """The lasso's norm: absolute values summed over both triangles, without the diagonal."""
    total = like(get(block, 0, 0), 0.0)
    for i in range(len(block)):
        for j in range(i + 1, len(block)):
            total += magnitude(get(block, i, j))
    return 2.0 * total


@subroutine
def fill(block: Floats, value: float) -> None:
    for i in range(len(block)):
        for j in range(len(block)):
            put(block, i, j, value)


@subroutine
def add_scaled(out: Floats, weight: Any, block: Floats) -> None:
    """out += weight × block, in the upper triangle."""
    for i in range(len(out)):
        for j in range(i, len(out)):
            put(out, i, j, get(out, i, j) + weight * get(block, i, j))


@subroutine
def combine(out: Floats, a: Any, first: Floats, b: Any, second: Floats) -> None:
    """out = a × first + b × second, in the upper triangle."""
    for i in range(len(out)):
        for j in range(i, len(out)):
            put(out, i, j, a * get(first, i, j) + b * get(second, i, j))


@subroutine
def collapse(block: Floats, out: Floats) -> None:
    """Sum a block's upper triangle over its subjects into one symmetric matrix."""
    for i in range(len(out)):
        for j in range(i, len(out)):
            total = across_sum(get(block, i, j))
            put(out, i, j, total)
            put(out, j, i, total)

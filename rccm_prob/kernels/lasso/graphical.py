"""The graphical lasso: minimise tr(S Θ) − log|Θ| + λ Σ_{i≠j} |Θ_ij|.

Block coordinate ascent on the dual (Friedman, Hastie and Tibshirani, 2008), which minds poor
conditioning far less than the primal does. An answer is accepted only on the primal's evidence:
Θ factorises, and its optimality residual is small. The residual is the largest violation of
the subgradient condition, with S scaled to a unit diagonal.
"""

import math
from typing import Any

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import chosen_by_type, kernel, subroutine
from rccm_prob.kernels.lasso.sweep import sweep
from rccm_prob.kernels.simd.lanes import (
    LANES,
    across_max,
    clip,
    get,
    if_nan,
    if_positive,
    larger,
    like,
    magnitude,
    put,
    read,
    root,
    write,
)
from rccm_prob.kernels.simd.linalg import copy, factor, inverse
from rccm_prob.kernels.simd.workspace import LassoScratch

_MAX_LANE_SWEEPS = 40
_MAX_SWEEPS = 1000
_PATIENCE = 10
_HUGE = 1e300


@subroutine
def violation(gradient: Any, entry: Any, bound: Any) -> Any:
    """How far 0 is from gradient + bound × ∂|entry|."""
    at_zero = gradient - clip(gradient, bound)
    active = gradient + if_positive(entry, bound, 0.0 - bound)
    return magnitude(if_positive(magnitude(entry), active, at_zero))


@subroutine
def _begin(covariance: Floats, penalty: Any, precision: Floats, scratch: LassoScratch) -> None:
    """Rescale, and find a dual point that is feasible and positive definite."""
    target, dual, slopes = scratch.blocks[0], scratch.blocks[1], scratch.blocks[2]
    spare, scale, spread = scratch.blocks[3], scratch.rows[0], scratch.rows[1]
    p = len(covariance)
    for i in range(p):
        put(spread, i, root(get(covariance, i, i)))
        put(scale, i, 1.0 / get(spread, i))
    warmth = inverse(precision, dual)
    largest = penalty
    for i in range(p):
        per_slope = -1.0 * get(scale, i) / get(precision, i, i)
        for j in range(p):
            put(
                slopes, i, j, if_nan(warmth, 0.0, get(precision, i, j) * get(spread, j) * per_slope)
            )
        for j in range(i + 1, p):
            both, entry, given = (
                get(scale, i) * get(scale, j),
                get(precision, i, j),
                get(covariance, i, j),
            )
            offset = if_positive(magnitude(entry), entry * _HUGE, get(dual, i, j) - given)
            put(dual, i, j, (given + clip(offset, penalty)) * both)
            put(target, i, j, given * both)
            put(target, j, i, given * both)
            largest = larger(magnitude(given), largest)
        put(slopes, i, i, 0.0)
        put(dual, i, i, 1.0)
        put(target, i, i, 1.0)
    # The last answer, moved into the new box, need not be positive definite. The target shrunk
    # toward the identity always is.
    copy(dual, spare)
    warmth += factor(spare)
    kept = 1.0 - penalty / larger(largest, 1 / _HUGE)
    for i in range(p):
        for j in range(i + 1, p):
            put(dual, i, j, if_nan(warmth, kept * get(target, i, j), get(dual, i, j)))
            put(dual, j, i, get(dual, i, j))


@subroutine
def _recover(penalty: Any, scratch: LassoScratch) -> Any:
    """Put the rescaled Θ in block 4, and return its residual."""
    target, dual, slopes = scratch.blocks[0], scratch.blocks[1], scratch.blocks[2]
    implied, precision, scale = scratch.blocks[3], scratch.blocks[4], scratch.rows[0]
    p = len(target)
    for i in range(p):
        unexplained = like(penalty, 1.0)
        for j in range(p):
            unexplained -= get(slopes, i, j) * get(dual, i, j)
        put(precision, i, i, 1.0 / unexplained)
        for j in range(i):
            one = get(slopes, i, j) * get(precision, i, i)
            other = get(slopes, j, i) * get(precision, j, j)
            put(precision, i, j, if_positive(one * other, -0.5 * (one + other), 0.0))
            put(precision, j, i, get(precision, i, j))
    log_det = inverse(precision, implied)
    residual = like(penalty, 0.0)
    for i in range(p):
        residual = larger(magnitude(1.0 - get(implied, i, i)), residual)
        for j in range(i + 1, p):
            gradient = get(target, i, j) - get(implied, i, j)
            bound = penalty * get(scale, i) * get(scale, j)
            residual = larger(violation(gradient, get(precision, i, j), bound), residual)
    return if_nan(log_det, math.inf, residual)


@subroutine
def solve(
    covariance: Floats,
    penalty: Any,
    precision: Floats,
    tol: float,
    scratch: LassoScratch,
) -> Any:
    """Improve `precision` in place and return the residual; only `covariance`'s upper half is read.

    A `precision` that is not positive definite, such as zeros, means a cold start. It is left
    alone where the residual is infinite.
    """
    p = len(covariance)
    if across_max(penalty) == 0:
        log_det = inverse(covariance, scratch.blocks[3])
        for i in range(p):
            for j in range(p):
                put(
                    precision,
                    i,
                    j,
                    if_nan(log_det, get(precision, i, j), get(scratch.blocks[3], i, j)),
                )
        return if_nan(log_det, math.inf, 0.0)
    _begin(covariance, penalty, precision, scratch)
    residual = like(penalty, math.inf)
    threshold = min(0.01, 0.2 * across_max(penalty / get(covariance, 0, 0)))
    next_check = 10 * tol
    best, idle = math.inf, 0
    max_sweeps = _MAX_LANE_SWEEPS if covariance.ndim == 3 else _MAX_SWEEPS
    for done in range(1, max_sweeps + 1):
        moved = sweep(scratch, penalty, threshold)
        threshold = max(min(threshold, 0.05 * moved), 1e-15)
        if moved <= next_check or done == max_sweeps:
            residual = _recover(penalty, scratch)
            worst = across_max(residual)
            # Rounding puts a floor under the residual of an ill-conditioned problem.
            best, idle = min(best, worst), 0 if worst < best else idle + 1
            if worst <= tol or idle == _PATIENCE:
                break
            next_check = max(moved * min(1.0, 3 * tol / worst), moved / 100, 1e-13)
    scale = scratch.rows[0]
    for i in range(p):
        for j in range(i, p):
            entry = get(scratch.blocks[4], i, j) * get(scale, i) * get(scale, j)
            put(precision, i, j, if_positive(_HUGE - residual, entry, get(precision, i, j)))
            put(precision, j, i, get(precision, i, j))
    return residual


def _solve_lanes(
    covariance: Floats,
    penalty: Any,
    precision: Floats,
    tol: float,
    scratch: LassoScratch,
    single: LassoScratch,
) -> Any:
    residual = solve(covariance, penalty, precision, tol, scratch)
    if across_max(residual) <= tol:
        return residual
    # Lanes move in step and take no exact solves, so the hard cases are finished one by one.
    outcome = scratch.rows[3]
    put(outcome, 0, residual)
    put(outcome, 1, penalty)
    one_covariance, one_precision = single.blocks[5], single.blocks[6]
    p = len(covariance)
    for lane in range(LANES):
        if outcome[0, lane] > tol:
            for i in range(p):
                for j in range(p):
                    put(one_covariance, i, j, get(covariance, i, j, lane))
                    put(one_precision, i, j, get(precision, i, j, lane))
            outcome[0, lane] = solve(one_covariance, outcome[1, lane], one_precision, tol, single)
            for i in range(p):
                for j in range(p):
                    put(precision, i, j, lane, get(one_precision, i, j))
    return get(outcome, 0)


def _solve_large(
    covariance: Floats,
    penalty: float,
    precision: Floats,
    tol: float,
    scratch: LassoScratch,
    single: LassoScratch,
) -> float:
    return solve(covariance, penalty, precision, tol, single)


solve_block = chosen_by_type(lambda block: _solve_lanes if block.ndim == 3 else _solve_large)


@kernel
def solve_blocks(
    covariances: Floats,
    penalties: Floats,
    precisions: Floats,
    tol: float,
    residuals: Floats,
    scratch: LassoScratch,
    single: LassoScratch,
) -> None:
    for b in range(len(covariances)):
        penalty = read(penalties, b, covariances[b])
        write(
            residuals, b, solve_block(covariances[b], penalty, precisions[b], tol, scratch, single)
        )

"""One sweep of the graphical lasso's dual: each column in turn, by a lasso regression.

The problem has a unit diagonal. `dual` is the working covariance W, row j of `slopes` holds
the coefficients of ROI j on the others, and the penalty on pair (i, j) is λ × scale_i × scale_j.
Both sweeps return the largest change in W.
"""

from typing import Any

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import chosen_by_type, subroutine
from rccm_prob.kernels.simd.lanes import across_max, clip, get, larger, like, magnitude, put
from rccm_prob.kernels.simd.lapack import LOWER, dpotrf, dpotrs
from rccm_prob.kernels.simd.workspace import LassoScratch

_MAX_LANE_PASSES = 60
_MAX_NEWTON_ROUNDS = 30


def _sweep_lanes(scratch: LassoScratch, penalty: Any, threshold: float) -> float:
    target, dual, slopes = scratch.blocks[0], scratch.blocks[1], scratch.blocks[2]
    scale, fitted = scratch.rows[0], scratch.rows[1]
    p = len(dual)
    moved = like(penalty, 0.0)
    for j in range(p):
        for i in range(p):
            entry = like(penalty, 0.0)
            for k in range(p):
                entry += get(dual, i, k) * get(slopes, j, k)
            put(fitted, i, entry)
        column_penalty = penalty * get(scale, j)
        for _ in range(_MAX_LANE_PASSES):
            largest = like(penalty, 0.0)
            for i in range(p):
                if i != j:
                    free = get(slopes, j, i) + get(target, j, i) - get(fitted, i)
                    slope = free - clip(free, column_penalty * get(scale, i))
                    step = slope - get(slopes, j, i)
                    put(slopes, j, i, slope)
                    largest = larger(magnitude(step), largest)
                    for k in range(p):
                        put(fitted, k, get(fitted, k) + step * get(dual, i, k))
            if across_max(largest) <= threshold:
                break
        for i in range(p):
            if i != j:
                moved = larger(magnitude(get(fitted, i) - get(dual, j, i)), moved)
                put(dual, j, i, get(fitted, i))
                put(dual, i, j, get(fitted, i))
    return across_max(moved)


def _sweep_one(scratch: LassoScratch, penalty: float, threshold: float) -> float:
    target, dual, slopes = scratch.blocks[0], scratch.blocks[1], scratch.blocks[2]
    scale, fitted = scratch.rows[0], scratch.rows[1]
    p = len(dual)
    moved = 0.0
    for j in range(p):
        column_penalty = penalty * get(scale, j)
        for _ in range(_MAX_NEWTON_ROUNDS):
            n_active, unexplained = _refit(dual, slopes[j], fitted)
            # W stays positive definite only if errors are small beside the residual variance.
            enough = threshold * min(1.0, max(4 * unexplained, 1e-4))
            largest = 0.0
            # Coordinate descent gets about the time that an exact solve would take.
            for _ in range(6 + n_active // 6):
                largest = 0.0
                for i in range(p):
                    free = get(slopes, j, i) + get(target, j, i) - get(fitted, i)
                    slope = free - clip(free, column_penalty * get(scale, i))
                    step = slope - get(slopes, j, i)
                    if step != 0 and i != j:
                        put(slopes, j, i, slope)
                        largest = larger(magnitude(step), largest)
                        for k in range(p):
                            put(fitted, k, get(fitted, k) + step * get(dual, i, k))
                if largest <= enough:
                    break
            if largest <= enough:
                break
            _solve_on_support(scratch, j, column_penalty)
        else:
            _refit(dual, slopes[j], fitted)
        for i in range(p):
            if i != j:
                moved = larger(magnitude(get(fitted, i) - get(dual, j, i)), moved)
                put(dual, j, i, get(fitted, i))
                put(dual, i, j, get(fitted, i))
    return moved


@subroutine
def _refit(dual: Floats, slopes: Floats, fitted: Floats) -> tuple[int, float]:
    """Set fitted = W β; return the number of non-zero slopes and the residual variance."""
    p = len(dual)
    n_active, unexplained = 0, 1.0
    for k in range(p):
        put(fitted, k, 0.0)
    for i in range(p):
        slope = get(slopes, i)
        if slope != 0:
            n_active += 1
            for k in range(p):
                put(fitted, k, get(fitted, k) + slope * get(dual, i, k))
    for k in range(p):
        unexplained -= get(slopes, k) * get(fitted, k)
    return n_active, unexplained


@subroutine
def _solve_on_support(scratch: LassoScratch, j: int, column_penalty: float) -> None:
    """Minimise exactly over the current signs, dropping each slope that reaches zero."""
    target, dual, gram = scratch.blocks[0], scratch.blocks[1], scratch.blocks[3]
    slopes, scale, exact, active = (
        scratch.blocks[2, j],
        scratch.rows[0],
        scratch.rows[2],
        scratch.active,
    )
    p = len(dual)
    for _ in range(p):
        size = 0
        for i in range(p):
            if get(slopes, i) != 0:
                bound = column_penalty * get(scale, i)
                put(exact, size, get(target, j, i) - (bound if get(slopes, i) > 0 else -bound))
                active[size] = i
                size += 1
        for a in range(size):
            for b in range(a, size):
                put(gram, a, b, get(dual, active[a], active[b]))
        if size == 0 or dpotrf(LOWER, size, gram, p) != 0:
            return
        dpotrs(LOWER, size, 1, gram, p, exact, p)
        share, blocking = 1.0, -1
        for a in range(size):
            slope = get(slopes, active[a])
            if slope * get(exact, a) < 0 and slope / (slope - get(exact, a)) < share:
                share, blocking = slope / (slope - get(exact, a)), active[a]
        for a in range(size):
            slope = get(slopes, active[a])
            put(slopes, active[a], slope + share * (get(exact, a) - slope))
        if blocking < 0:
            return
        put(slopes, blocking, 0.0)


sweep = chosen_by_type(lambda scratch: _sweep_lanes if scratch[0].ndim == 4 else _sweep_one)

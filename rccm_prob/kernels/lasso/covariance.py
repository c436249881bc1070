"""The covariance graphical lasso: minimise log|X| + tr(X⁻¹ A) + ρ Σ_{i≠j} |X_ij|.

It is not convex. Each step here is a proximal gradient step in the geometry of −log|X|, which
is this problem's own curvature when X is near A, and such a step is a graphical lasso. Steps
are halved until the objective falls, so the result is never worse than the start.
"""

import math

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel, subroutine
from rccm_prob.kernels.lasso.graphical import solve, violation
from rccm_prob.kernels.simd.lanes import get, larger, root
from rccm_prob.kernels.simd.linalg import (
    combine,
    copy,
    inverse,
    off_diagonal_norm,
    sandwich,
    trace_product,
)
from rccm_prob.kernels.simd.workspace import LassoScratch

_MAX_STEPS = 2000
_SMALLEST_STEP = 1e-9


@subroutine
def gradient_and_residual(
    target: Floats, penalty: float, x: Floats, w: Floats, gradient: Floats, spare: Floats
) -> float:
    """Set gradient = W − W A W, where W = X⁻¹, and return the largest violation, W standardised."""
    copy(target, gradient)
    sandwich(gradient, w, spare)
    combine(gradient, 1.0, w, -1.0, gradient)
    residual = 0.0
    for i in range(len(x)):
        for j in range(i, len(x)):
            off = violation(get(gradient, i, j), get(x, i, j), penalty if j > i else 0.0)
            residual = larger(off * off / (get(w, i, i) * get(w, j, j)), residual)
    return root(residual)


@kernel
def minimise(target: Floats, penalty: float, x: Floats, tol: float, single: LassoScratch) -> float:
    """Improve the positive-definite `x` in place and return its residual."""
    if penalty == 0:
        copy(target, x)
        return 0.0
    spare, w, gradient = single.blocks[3], single.blocks[5], single.blocks[6]
    moved, trial, trial_w = single.blocks[7], single.blocks[8], single.blocks[9]
    value = inverse(x, w) + trace_product(w, target) + penalty * off_diagonal_norm(x)
    if math.isnan(value):
        return math.inf
    residual = gradient_and_residual(target, penalty, x, w, gradient, spare)
    step, accuracy = 1.0, 0.3
    for _ in range(_MAX_STEPS):
        if residual <= tol or step < _SMALLEST_STEP:
            break
        combine(moved, 1.0, w, step, gradient)
        copy(x, trial)
        inner_tol = max(accuracy * step * max(tol, 0.03 * min(residual, 1.0)), 1e-14)
        solved = solve(moved, step * penalty, trial, inner_tol, single) < math.inf
        trial_value = inverse(trial, trial_w) + trace_product(trial_w, target)
        trial_value += penalty * off_diagonal_norm(trial)
        rounding = 1e-14 * (abs(value) + len(x))
        if solved and trial_value <= value + rounding:
            copy(trial, x)
            copy(trial_w, w)
            before, residual = (
                residual,
                gradient_and_residual(target, penalty, x, w, gradient, spare),
            )
            # Once the objective is flat to rounding, only the residual can tell an overshoot.
            flat = trial_value > value - rounding
            step = step / 2 if flat and residual >= before else min(1.0, 1.5 * step)
            value = trial_value
        else:
            step, accuracy = step / 2, max(accuracy / 2, 1e-3)
    return residual

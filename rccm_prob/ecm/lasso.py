"""The two lasso problems of the ECM loop, on plain stacks of matrices."""

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.kernels import covariance_lasso as covariance_kernel
from rccm_prob.kernels.graphical_lasso import solve_blocks
from rccm_prob.kernels.workspace import (
    aligned,
    fill_blocks,
    from_blocks,
    lasso_scratch,
    padded,
    to_blocks,
)
from rccm_prob.parallel import stop_if_abandoned

_WORK_BETWEEN_INTERRUPTS = 2e6


def graphical_lasso(
    covariances: Floats, penalty: float | Floats, *, start: Floats | None = None, tol: float = 1e-6
) -> tuple[Floats, Floats]:
    """Minimise tr(SΘ) − log|Θ| + penalty × Σ_{i≠j} |Θ_ij| for each S of a (K, p, p) stack.

    Returns the matrices and their optimality residuals. Where no answer exists, as for a
    singular S without a penalty, the residual is infinite and the matrix is zero or `start`.
    """
    count, p, _ = covariances.shape
    blocks = to_blocks(covariances)
    precisions = aligned(*blocks.shape)
    if start is None:
        precisions[:] = 0
    else:
        fill_blocks(precisions, start)
    penalties = padded(np.broadcast_to(np.asarray(penalty, np.float64), count), p)
    penalties = penalties.reshape(len(blocks), -1)
    residuals = np.empty_like(penalties)
    scratch = lasso_scratch(p)
    stride = int(_WORK_BETWEEN_INTERRUPTS / p**3 / penalties.shape[1]) + 1
    for part in (slice(first, first + stride) for first in range(0, len(blocks), stride)):
        stop_if_abandoned()
        out = residuals[part].ravel()
        solve_blocks(blocks[part], penalties[part].ravel(), precisions[part], tol, out, *scratch)
    return from_blocks(precisions, count), residuals.ravel()[:count]


def covariance_lasso(
    target: Floats, penalty: float, *, start: Floats | None = None, tol: float = 1e-6
) -> tuple[Floats, float]:
    """A local minimum of log|X| + tr(X⁻¹ target) + penalty × Σ_{i≠j} |X_ij|, and its residual."""
    target = np.array(target, np.float64, order="C")
    x = np.array(target if start is None else start, np.float64, order="C")
    single = lasso_scratch(len(x))[1]
    return x, covariance_kernel.minimise(target, float(penalty), x, tol, single)

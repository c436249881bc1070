"""The two lasso problems of the ECM loop, on plain stacks of matrices."""

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.kernels.lasso import covariance as covariance_kernel
from rccm_prob.kernels.lasso.graphical import solve_blocks
from rccm_prob.kernels.simd.workspace import from_blocks, lasso_scratch, padded, to_blocks
from rccm_prob.parallel import stop_if_abandoned

_WORK_BETWEEN_INTERRUPTS = 2e6


class BatchedLasso:
    """Minimises tr(SΘ) − log|Θ| + penalty × Σ_{i≠j} |Θ_ij| for each S of a (K, p, p) stack.

    Each solve starts from the last, or at first from `start`.
    """

    def __init__(self, covariances: Floats, start: Floats | None = None) -> None:
        self._count, self._p, _ = covariances.shape
        self._blocks = to_blocks(covariances)
        self._precisions = to_blocks(np.zeros_like(covariances) if start is None else start, True)
        self._scratch = lasso_scratch(self._p)

    def solve(self, penalty: float | Floats, tol: float) -> tuple[Floats, Floats]:
        """The matrices, which the next solve may overwrite, and their optimality residuals.

        Where there is no answer, as for a singular S without a penalty, the residual is infinite.
        """
        blocks, precisions = self._blocks, self._precisions
        penalties = padded(np.full(self._count, penalty, np.float64), self._p)
        residuals, width = np.empty_like(penalties), len(penalties) // len(blocks)
        stride = int(_WORK_BETWEEN_INTERRUPTS / self._p**3 / width) + 1
        for first in range(0, len(blocks), stride):
            stop_if_abandoned()
            part, own = slice(first, first + stride), slice(first * width, None)
            solve_blocks(
                blocks[part], penalties[own], precisions[part], tol, residuals[own], *self._scratch
            )
        return from_blocks(precisions, self._count), residuals[: self._count]


def graphical_lasso(
    covariances: Floats, penalty: float | Floats, *, start: Floats | None = None, tol: float = 1e-6
) -> tuple[Floats, Floats]:
    """One solve of a `BatchedLasso`."""
    return BatchedLasso(covariances, start).solve(penalty, tol)


def covariance_lasso(
    target: Floats, penalty: float, *, start: Floats | None = None, tol: float = 1e-6
) -> tuple[Floats, float]:
    """A local minimum of log|X| + tr(X⁻¹ target) + penalty × Σ_{i≠j} |X_ij|, and its residual."""
    target = np.array(target, np.float64, order="C")
    x = np.array(target if start is None else start, np.float64, order="C")
    single = lasso_scratch(len(x))[1]
    return x, covariance_kernel.minimise(target, float(penalty), x, tol, single)

"""Random draws that the Gibbs sampler shares: Wishart matrices and positive scales."""

import math
from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel, subroutine
from rccm_prob.kernels.simd.lapack import PLAIN, UPPER, _bind, dgemm, dpotrf

LEFT, TRANSPOSED = ord("L"), ord("T")

dgemv = _bind("cython_blas", "dgemv")
dtrsm = _bind("cython_blas", "dtrsm")
dtrsv = _bind("cython_blas", "dtrsv")
dtrtri = _bind("cython_lapack", "dtrtri", has_status=True)


def random_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that takes a Generator, which would leak at every call without reference counts."""
    compiled = kernel(function)
    if hasattr(compiled, "targetoptions"):  # Absent under NUMBA_DISABLE_JIT.
        compiled.targetoptions["_nrt"] = True
    return compiled


@subroutine
def draw_wishart(rng: Generator, df: float, rate: Floats, root: Floats, out: Floats) -> bool:
    """Draw from Wishart(df, rate⁻¹), overwriting `rate`; False if it is not positive definite."""
    p = len(rate)
    if dpotrf(UPPER, p, rate, p) != 0:
        return False
    for i in range(p):
        for j in range(i):
            root[i, j] = 0.0
            root[j, i] = rng.standard_normal()
        root[i, i] = math.sqrt(2 * rng.standard_gamma((df - i) / 2))
    dtrsm(LEFT, UPPER, PLAIN, PLAIN, p, p, 1.0, rate, p, root, p)
    dgemm(PLAIN, TRANSPOSED, p, p, p, 1.0, root, p, root, p, 0.0, out, p)
    return True


@subroutine
def draw_scale(rng: Generator, shape: float, square: float, linear: float) -> float:
    """Draw x > 0 with density ∝ x^(shape − 1) exp(−square x² / 2 − linear x), by rejection.

    Both factors are log-concave, so the flatter one is bounded by its tangent near the mode.
    """
    centre = 2 * shape / (linear + math.sqrt(linear * linear + 4 * square * shape))
    if not 0 < centre < math.inf:
        return math.nan
    if shape > 1 and square * centre * centre > shape:
        mean, spread = centre - 1 / (square * centre), 1 / math.sqrt(square)
        while True:
            x = mean + spread * rng.standard_normal()
            ratio = x / centre
            if x > 0 and rng.standard_exponential() > (shape - 1) * (ratio - 1 - math.log(ratio)):
                return x
    while True:
        x = centre * rng.standard_gamma(shape) / shape
        if rng.standard_exponential() > square * (x - centre) ** 2 / 2:
            return x


@subroutine
def update_scales(
    rng: Generator, shape: float, weight: float, first: Floats, second: Floats, scales: Floats
) -> None:
    """One Gibbs scan of x under Π x_i^(shape − 1) exp(−weight xᵀ(first ∘ second) x / 2)."""
    p = len(scales)
    form = 0.0
    for i in range(p):
        scales[i] = before = after = 0.0
        for j in range(i):
            before += first[i, j] * second[i, j] * scales[j]
        for j in range(i + 1, p):
            after += first[i, j] * second[i, j] * scales[j]
        own = first[i, i] * second[i, i]
        scales[i] = draw_scale(rng, shape, weight * own, weight * (before + after))
        form += scales[i] * (own * scales[i] + 2 * before)
    # Correlated ROIs tie their scales together, so all of them also move as one.
    common = math.sqrt(2 * rng.standard_gamma(p * shape / 2) / (weight * form))
    for i in range(p):
        scales[i] *= common

"""The Gibbs step for cluster matrices, interweaving two parametrisations.

Given its subjects' matrices Ω_k, a cluster's Ω_0 = L Lᵀ is conjugate, but moves by only a share
n / (ν + n) of its uncertainty. Given their deviations A_k = L⁻¹ Ω_k L⁻ᵀ instead, it moves by a
share ν / (ν + n). One draw of each kind mixes well at any ν.
"""

import math

from numpy.random import Generator

from rccm_prob.arrays import Floats, Ints
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.gibbs.draws import (
    TRANSPOSED,
    dgemv,
    draw_wishart,
    dtrsv,
    dtrtri,
    random_kernel,
    update_scales,
)
from rccm_prob.kernels.simd.lapack import LOWER, PLAIN, UPPER, dgemm, dpotrf, dpotri

N_MATRICES, N_VECTORS = 3, 3
"""The scratch that `draw_clusters` needs; the vectors are followed by one for each subject."""
_MOST_SHRINKS = 100


@random_kernel
def draw_clusters(
    rng: Generator,
    df: float,
    strength: float,
    prior_rates: Floats,
    sizes: Ints,
    volumes: Floats,
    precisions: Floats,
    scatters: Floats,
    covariance: Floats,
    matrices: Floats,
    vectors: Floats,
) -> bool:
    """Draw each Ω_0⁻¹ into `covariance`. Subjects come sorted by cluster, and are overwritten."""
    p, last = covariance.shape[1], 0
    rate = matrices[0]
    for g in range(len(sizes)):
        first, last = last, last + sizes[g]
        for i in range(p):
            for j in range(p):
                rate[i, j] = prior_rates[g, i, j]
        for k in range(first, last):
            for i in range(p):
                for j in range(p):
                    rate[i, j] += df * precisions[k, i, j]
        if not draw_wishart(rng, strength + df * sizes[g], rate, matrices[1], covariance[g]):
            return False
        if sizes[g] and not _carry_subjects(
            rng,
            strength,
            prior_rates[g],
            volumes[g],
            precisions[first:last],
            scatters[first:last],
            covariance[g],
            matrices,
            vectors,
        ):
            return False
    return True


@random_kernel
def draw_cluster_scales(
    rng: Generator, strength: float, prior_rate: Floats, correlation: Floats, scales: Floats
) -> None:
    """Update the ROI scales of each cluster, on which standardised data are silent."""
    for g in range(len(scales)):
        update_scales(rng, strength, 1.0, prior_rate, correlation[g], scales[g])


@random_kernel
def draw_centre(rng: Generator, df: float, rate: Floats, centre: Floats, matrices: Floats) -> bool:
    """Draw the matrix about which the clusters lie from Wishart(df, rate⁻¹)."""
    return bool(draw_wishart(rng, df, rate, matrices[0], centre))


@subroutine
def _carry_subjects(
    rng: Generator,
    strength: float,
    prior_rate: Floats,
    volumes: float,
    deviations: Floats,
    scatters: Floats,
    covariance: Floats,
    matrices: Floats,
    vectors: Floats,
) -> bool:
    """Redraw L column by column, given the A_k that overwrite the subjects' matrices."""
    count, p, _ = deviations.shape
    lower, inverse, curvature = matrices[0], matrices[1], matrices[2]
    slope, pulled, products = vectors[0], vectors[1], vectors[N_VECTORS:]
    if not _triangular_factors(covariance, lower, inverse):
        return False
    for k in range(count):
        dgemm(TRANSPOSED, PLAIN, p, p, p, 1.0, inverse, p, deviations[k], p, 0.0, curvature, p)
        dgemm(PLAIN, PLAIN, p, p, p, 1.0, curvature, p, inverse, p, 0.0, deviations[k], p)
    for j in range(p):
        # In column j, −log likelihood has slope Σ n S L A[:, j] and curvature Σ A[j, j] n S.
        row, pivots, area = deviations[0, j], deviations[0, j, j:], p * p
        dgemm(TRANSPOSED, PLAIN, p, count, p, 1.0, lower, p, row, area, 0.0, products, p)
        dgemv(PLAIN, p - j, count * p, 1.0, scatters[0, 0, j:], p, products, 1, 0.0, slope[j:], 1)
        dgemv(
            PLAIN, (p - j) * p, count, 1.0, scatters[0, j], area, pivots, area, 0.0, curvature[j], 1
        )
        dgemv(PLAIN, p, p, 1.0, prior_rate, p, inverse[j], 1, 0.0, pulled, 1)
        _stretch_column(rng, j, strength, volumes, matrices, vectors)
        if j < p - 1 and not _shear_column(rng, j, covariance, matrices, vectors):
            return False
    dgemm(PLAIN, TRANSPOSED, p, p, p, 1.0, inverse, p, inverse, p, 0.0, covariance, p)
    return True


@subroutine
def _triangular_factors(covariance: Floats, lower: Floats, inverse: Floats) -> bool:
    """L and L⁻¹, where L Lᵀ is the inverse of `covariance`."""
    p = len(covariance)
    for i in range(p):
        for j in range(p):
            lower[i, j] = covariance[i, j] if j <= i else 0.0
    if dpotrf(UPPER, p, lower, p) or dpotri(UPPER, p, lower, p) or dpotrf(UPPER, p, lower, p):
        return False
    for i in range(p):
        for j in range(p):
            inverse[i, j] = lower[i, j]
    return bool(dtrtri(UPPER, PLAIN, p, inverse, p) == 0)


@subroutine
def _stretch_column(
    rng: Generator, j: int, strength: float, volumes: float, matrices: Floats, vectors: Floats
) -> None:
    """Multiply column j by a factor that is slice-sampled on the log scale."""
    lower, inverse, curvature = matrices[0], matrices[1], matrices[2]
    slope, pulled, bent = vectors[0], vectors[1], vectors[2]
    p = len(lower)
    linear = square = prior = 0.0
    for i in range(j, p):
        bent[i] = 0.0
        for m in range(j, p):
            bent[i] += curvature[i, m] * lower[m, j]
        linear += lower[i, j] * slope[i]
        square += lower[i, j] * bent[i]
    for i in range(j + 1):
        prior += inverse[j, i] * pulled[i]
    power = volumes - (strength - p + 1 + 2 * j)
    level, width = -rng.standard_exponential(), 6 / math.sqrt(volumes + strength)
    left = -width * rng.random()
    right, change = left + width, 0.0
    for _ in range(_MOST_SHRINKS):
        t = left + (right - left) * rng.random()
        trial = math.expm1(t)
        cost = trial * (linear + trial * square / 2) + prior * math.expm1(-2 * t) / 2
        if power * t - cost > level:
            change = trial
            break
        left, right = (t, right) if t < 0 else (left, t)
    for i in range(j, p):
        lower[i, j] *= 1 + change
        slope[i] += change * bent[i]
    for i in range(p):
        inverse[j, i] /= 1 + change
        pulled[i] /= 1 + change


@subroutine
def _shear_column(
    rng: Generator, j: int, covariance: Floats, matrices: Floats, vectors: Floats
) -> bool:
    """Add a step to column j below the diagonal. L⁻¹ is linear in it, so the step is Gaussian."""
    lower, inverse, curvature = matrices[0], matrices[1], matrices[2]
    slope, pulled, step = vectors[0], vectors[1], vectors[2]
    p, below = len(lower), j + 1
    dgemv(TRANSPOSED, p, p, 1.0, inverse, p, pulled, 1, 0.0, step, 1)
    prior = step[j]
    dgemv(PLAIN, p, p, 1.0, inverse, p, step, 1, -1.0, slope, 1)
    for i in range(below, p):
        # Earlier columns leave this corner of the covariance as it was.
        for m in range(i, p):
            curvature[i, m] += prior * covariance[i, m]
    corner = curvature[below, below:]
    if dpotrf(LOWER, p - below, corner, p) != 0:
        return False
    dtrsv(LOWER, PLAIN, PLAIN, p - below, corner, p, slope[below:], 1)
    for i in range(p):
        step[i] = slope[i] + rng.standard_normal() if i > j else 0.0
    dtrsv(LOWER, TRANSPOSED, PLAIN, p - below, corner, p, step[below:], 1)
    dgemv(TRANSPOSED, p, p, 1.0, inverse, p, step, 1, 0.0, pulled, 1)
    for i in range(below, p):
        lower[i, j] += step[i]
        for m in range(below):
            inverse[i, m] -= pulled[i] * inverse[j, m]
    return True

"""Subjects' densities with their precision matrices integrated out, for the Gibbs sampler.

A subject with matrix R and ROI scales u has covariance S = U R U. With W a cluster's inverse
and M = W + (n/ν) S, the part of its log-density that depends on u is
n Σ log u − ((ν + n)/2) log|M|. It is concave in log u unless R and W disagree
sharply, and then the subject is all but certainly in another cluster.
"""

import math
from typing import Any

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel, subroutine
from rccm_prob.kernels.conjugate import log_evidence, log_multigamma, update
from rccm_prob.kernels.simd.lanes import (
    across_max,
    across_sum,
    get,
    if_nan,
    larger,
    like,
    log,
    put,
    read,
    root,
    smaller,
    write,
)
from rccm_prob.kernels.simd.linalg import factor, invert, mirror, multiply

N_BLOCKS = 5
"""The scratch that these kernels need."""
_MOST_STEPS = 50
_LONGEST_STEP = 0.4
_GAIN_LEFT_AN_ROI = 1e-3


@kernel
def scaled_densities(
    samples: Floats,
    n: Floats,
    df: float,
    covariance: Floats,
    scales: Floats,
    out: Floats,
    scratch: Floats,
) -> None:
    """The (cluster, subject) log-densities at the given (cluster, block, roi) scales."""
    for b in range(len(samples)):
        size = read(n, b, samples[b])
        for g in range(len(covariance)):
            write(out[g], b, _density(samples[b], size, df, covariance[g], scales[g, b], scratch))


@kernel
def integrated_densities(
    samples: Floats,
    n: Floats,
    df: float,
    covariance: Floats,
    scales: Floats,
    out: Floats,
    scratch: Floats,
) -> None:
    """Integrate over log u by Laplace's method, less its 2π; `scales` move to the modes."""
    enough = _GAIN_LEFT_AN_ROI * covariance.shape[1]
    hessian, slope, step = scratch[1], scratch[4, 0], scratch[4, 1]
    for b in range(len(samples)):
        size = read(n, b, samples[b])
        for g in range(len(covariance)):
            own = scales[g, b]
            for _ in range(_MOST_STEPS):
                value = _density(samples[b], size, df, covariance[g], own, scratch)
                _differentiate(size, df, covariance[g], scratch)
                log_det = _factor_curvature(size, df, like(size, 0.0), scratch)
                if math.isnan(across_sum(log_det)):
                    log_det = _factor_curvature(size, df, log_det, scratch)
                gain = _newton_step(hessian, slope, step, own)
                write(out[g], b, value - 0.5 * log_det + smaller(enough, gain))
                if not across_max(gain) > enough:
                    break


@kernel
def df_log_likelihood(
    scaled: Floats, clusters: Floats, n: Floats, real: Floats, df: float, scratch: Floats
) -> float:
    """The cohort's log-likelihood in ν, given each subject's S and W, less (ν/2) Σ log|W|."""
    p, total = scaled.shape[1], 0.0
    for b in range(len(scaled)):
        size = read(n, b, scaled[b])
        value = log_evidence(0.0, df, update(clusters[b], df, scaled[b], size, scratch[0]), size)
        total += across_sum(read(real, b, scaled[b]) * value)
    base, last_n, term = log_multigamma(df / 2, p)[0], 0.0, 0.0
    for k in range(len(n)):
        if n[k] != last_n:
            last_n = n[k]
            term = log_multigamma((df + last_n) / 2, p)[0] - base - last_n * p / 2 * math.log(df)
        total += real[k] * term
    return total


@subroutine
def _density(
    sample: Floats, n: Any, df: float, covariance: Floats, scales: Floats, scratch: Floats
) -> Any:
    """Leaves M factorised in scratch[0], and (n/ν) S in scratch[1]."""
    total, scaled = scratch[0], scratch[1]
    log_scales = like(n, 0.0)
    for i in range(len(sample)):
        log_scales += log(get(scales, i))
        row = n / df * get(scales, i)
        for j in range(i, len(sample)):
            put(scaled, i, j, row * get(scales, j) * get(sample, i, j))
    return n * log_scales + log_evidence(0.0, df, update(covariance, 1.0, scaled, 1.0, total), n)


@subroutine
def _differentiate(n: Any, df: float, covariance: Floats, scratch: Floats) -> None:
    """After `_density`: put the slope in log u in scratch[4, 0], and prepare the curvature."""
    inverse, scaled, harmonic, share = scratch[0], scratch[1], scratch[2], scratch[3]
    invert(inverse)
    mirror(inverse)
    mirror(scaled)
    multiply(share, inverse, scaled)
    multiply(harmonic, covariance, share)
    for i in range(len(inverse)):
        put(scratch[4], 0, i, n - (df + n) * get(share, i, i))


@subroutine
def _factor_curvature(n: Any, df: float, failed: Any, scratch: Floats) -> Any:
    """Factorise minus the Hessian in scratch[1], and return its log-determinant.

    Of its two terms, which are alike for a subject near the cluster, the first is always positive
    definite. It stands in for the second where `failed` is NaN.
    """
    inverse, hessian, harmonic, share = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(inverse)):
        for j in range(i, len(inverse)):
            first = get(inverse, i, j) * get(harmonic, i, j)
            second = get(share, i, j) * ((1.0 if i == j else 0.0) - get(share, j, i))
            put(hessian, i, j, (df + n) * (first + if_nan(failed, first, second)))
    return factor(hessian)


@subroutine
def _newton_step(factorised: Floats, slope: Floats, step: Floats, scales: Floats) -> Any:
    """Move the scales toward their mode, and return the gain that a parabola predicts."""
    invert(factorised)
    mirror(factorised)
    gain = longest = like(get(slope, 0), 0.0)
    for i in range(len(slope)):
        entry = like(gain, 0.0)
        for j in range(len(slope)):
            entry += get(factorised, i, j) * get(slope, j)
        put(step, i, entry)
        gain += 0.5 * entry * get(slope, i)
        longest = larger(longest, entry * entry)
    # The parabola holds only nearby, so a long step is shortened, in the same direction.
    damping = 1.0 / root(1.0 + longest / _LONGEST_STEP**2)
    for i in range(len(slope)):
        entry = damping * get(step, i)
        put(scales, i, get(scales, i) * (2.0 + entry) / (2.0 - entry))  # Very nearly exp(entry).
    return gain

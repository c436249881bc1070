"""Subjects' densities with their precision matrices integrated out, for the Gibbs sampler.

A subject with matrix R and ROI scales u has covariance S = U R U. With W a cluster's inverse
and M = W + (n/ν) S, the part of its log-density that depends on u is
n Σ log u − ((ν + n)/2) log|M|, which is concave in log u.
"""

import math
from typing import Any

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import chosen_by_type, kernel, subroutine
from rccm_prob.kernels.lanes import across_max, across_sum, clip, get, like, log, put, read, write
from rccm_prob.kernels.lapack import PLAIN, dgemm
from rccm_prob.kernels.linalg import combine, factor, invert, mirror

N_BLOCKS = 4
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
    p = covariance.shape[1]
    hessian, slope = scratch[1], scratch[2, 0]
    for b in range(len(samples)):
        size = read(n, b, samples[b])
        for g in range(len(covariance)):
            own = scales[g, b]
            for _ in range(_MOST_STEPS):
                value = _density(samples[b], size, df, covariance[g], own, scratch)
                _derivatives(size, df, covariance[g], scratch)
                value -= 0.5 * factor(hessian)
                gain = _newton_step(hessian, slope, own)
                write(out[g], b, value + gain)
                if not across_max(gain) > _GAIN_LEFT_AN_ROI * p:
                    break


@kernel
def df_log_likelihood(
    scaled: Floats, clusters: Floats, n: Floats, real: Floats, df: float, scratch: Floats
) -> float:
    """The cohort's log-likelihood in ν, given each subject's S and W, less (ν/2) Σ log|W|."""
    p, total = scaled.shape[1], 0.0
    for b in range(len(scaled)):
        size = read(n, b, scaled[b])
        combine(scratch[0], 1.0, clusters[b], size / df, scaled[b])
        total -= 0.5 * across_sum(read(real, b, scaled[b]) * (df + size) * factor(scratch[0]))
    base, last_n, term = _log_gammas(df / 2, p), 0.0, 0.0
    for k in range(len(n)):
        if n[k] != last_n:
            last_n = n[k]
            term = _log_gammas((df + last_n) / 2, p) - base - last_n * p / 2 * math.log(df)
        total += real[k] * term
    return total


@subroutine
def _log_gammas(a: float, p: int) -> float:
    """log Γ_p(a), up to a term in p; Legendre's formula takes two factors at a time."""
    total = math.lgamma(a - (p - 1) / 2) if p % 2 else 0.0
    for i in range(1, p, 2):
        total += math.lgamma(2 * a - i) - 2 * a * math.log(2.0)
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
            entry = row * get(scales, j) * get(sample, i, j)
            put(scaled, i, j, entry)
            put(total, i, j, entry + get(covariance, i, j))
    return n * log_scales - 0.5 * (df + n) * factor(total)


@subroutine
def _derivatives(n: Any, df: float, covariance: Floats, scratch: Floats) -> None:
    """After `_density`: minus the Hessian in log u to scratch[1], the slope to scratch[2, 0]."""
    inverse, hessian, harmonic, share = scratch[0], scratch[1], scratch[2], scratch[3]
    invert(inverse)
    mirror(inverse)
    mirror(scratch[1])
    _multiply(share, inverse, scratch[1])
    _multiply(harmonic, covariance, share)
    for i in range(len(inverse)):
        for j in range(i, len(inverse)):
            entry = get(inverse, i, j) * get(harmonic, i, j) - get(share, i, j) * get(share, j, i)
            put(hessian, i, j, (df + n) * entry)
    for i in range(len(inverse)):
        own = (df + n) * get(share, i, i)
        put(hessian, i, i, get(hessian, i, i) + own)
        put(harmonic, 0, i, n - own)


@subroutine
def _newton_step(factorised: Floats, slope: Floats, scales: Floats) -> Any:
    """Move the scales toward their mode, and return the gain that a parabola predicts."""
    invert(factorised)
    mirror(factorised)
    gain = like(get(slope, 0), 0.0)
    for i in range(len(slope)):
        step = like(gain, 0.0)
        for j in range(len(slope)):
            step += get(factorised, i, j) * get(slope, j)
        gain += 0.5 * step * get(slope, i)
        step = clip(step, _LONGEST_STEP)
        put(scales, i, get(scales, i) * (2.0 + step) / (2.0 - step))  # exp(step), to second order
    return gain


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


_multiply = chosen_by_type(lambda block: _multiply_lanes if block.ndim == 3 else _multiply_one)

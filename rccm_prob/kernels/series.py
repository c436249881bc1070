"""Passes over one subject's (time, ROI) scan."""

import math

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.kernels.compile import kernel, subroutine
from rccm_prob.kernels.lapack import LOWER, PLAIN, dsyrk

NOT_FINITE, CONSTANT = 1, 2
LARGEST_VALUE = 1e140
"""Beyond this, squares overflow."""

_NEGLIGIBLE_LAG = 1e-3


@kernel
def flag_columns(scan: Floats, flags: np.ndarray, scratch: Floats) -> bool:
    """Flag each unusable column, and say whether any value is not finite."""
    n, p = scan.shape
    size, spread = scratch[0], scratch[1]
    for j in range(p):
        size[j] = spread[j] = 0.0
    for t in range(n):
        for j in range(p):
            size[j] += abs(scan[t, j])
            spread[j] += abs(scan[t, j] - scan[0, j])
    found = False
    for j in range(p):
        flags[j] = 0
        if not size[j] <= LARGEST_VALUE:
            flags[j], found = NOT_FINITE, True
        elif spread[j] <= 1e-13 * size[j] + 1 / LARGEST_VALUE:
            flags[j] = CONSTANT
    return found


@subroutine
def _column_means(scan: Floats, means: Floats) -> None:
    n, p = scan.shape
    for j in range(p):
        means[j] = 0.0
    for t in range(n):
        for j in range(p):
            means[j] += scan[t, j]
    for j in range(p):
        means[j] /= n


@kernel
def covariance(scan: Floats, standardize: bool, out: Floats, scratch: Floats) -> None:
    n, p = scan.shape
    means = scratch[n]
    _column_means(scan, means)
    for t in range(n):
        for j in range(p):
            scratch[t, j] = scan[t, j] - means[j]
    dsyrk(LOWER, PLAIN, p, n, 1.0 / n, scratch, p, 0.0, out, p)
    scale = means
    for j in range(p):
        scale[j] = 1.0 / math.sqrt(out[j, j]) if standardize else 1.0
    for i in range(p):
        for j in range(i + 1, p):
            out[i, j] = out[j, i] = out[i, j] * scale[i] * scale[j]
        if standardize:
            out[i, i] = 1.0


@kernel
def effective_size(
    scan: Floats, times: Ints, covariance: Floats, scratch: Floats, present: Floats
) -> tuple[float, float]:
    """The effective sample size and the mean lag-1 autocorrelation.

    By Bartlett's formula the correlation of two unrelated ROIs i and j has variance
    Σ_lag ρ_i(lag) ρ_j(lag) / n, and under a Wishart it has variance 1 / df. The size is the df
    that equates them. Products of *different* ROIs are used because squares of estimated
    autocorrelations are biased upward by their noise.
    """
    n, p = scan.shape
    span = times[n - 1] + 1
    means, lagged = scratch[span], scratch[span + 1]
    _column_means(scan, means)
    for t in range(span):
        present[t] = 0.0
        if span > n:
            for j in range(p):
                scratch[t, j] = 0.0
    for t in range(n):
        present[times[t]] = 1.0
        for j in range(p):
            scratch[times[t], j] = scan[t, j] - means[j]
    inverse_variance = means
    _lagged_products(scratch, span, 0, lagged)
    for j in range(p):
        inverse_variance[j] = 1.0 / lagged[j]

    inflation, summed, noisy_lags, first, lag, quiet = 1.0, 1.0, 0.0, 0.0, 0, 0
    while lag < min(2 * math.sqrt(n), n / 3) and quiet < max(2, lag // 2):
        lag += 1
        pairs = 0.0
        for t in range(span - lag):
            pairs += present[t] * present[t + lag]
        _lagged_products(scratch, span, lag, lagged)
        total = squares = 0.0
        for j in range(p):
            total += lagged[j] * inverse_variance[j]
            squares += (lagged[j] * inverse_variance[j]) ** 2
        stretch = n / max(pairs, 1.0)
        term = stretch * (total**2 - squares) / (p * (p - 1))
        inflation += 2 * term
        summed += 2 * total / p
        noisy_lags += 2 * (1 - min(abs(total / p), 1.0)) ** 2
        quiet = quiet + 1 if term < _NEGLIGIBLE_LAG * inflation else 0
        if lag == 1:
            first = stretch * total / p

    # A centred series' autocorrelations sum to zero, which fixes the level of the lags left out.
    inflation += summed**2 * n / (n - lag) ** 2
    # Correlated ROIs share part of their noise after all: in proportion to r².
    shared = 0.0
    for i in range(p):
        for j in range(i):
            shared += covariance[i, j] ** 2 / (covariance[i, i] * covariance[j, j])
    inflation /= 1 + noisy_lags / n * max(0.0, shared / (p * (p - 1) / 2) - inflation / n)
    return max(2.0, min(n - 1.0, n / max(inflation, 1.0))), first


@subroutine
def _lagged_products(centred: Floats, span: int, lag: int, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for t in range(span - lag):
        for j in range(len(out)):
            out[j] += centred[t, j] * centred[t + lag, j]

"""Passes over one subject's (time, ROI) scan."""

import math

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.kernels.compile import kernel, subroutine
from rccm_prob.kernels.simd.lanes import get, put
from rccm_prob.kernels.simd.lapack import LOWER, PLAIN, dgemm, dsyrk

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
    scan: Floats,
    times: Ints,
    whitener: Floats,
    scratch: Floats,
    square: Floats,
    by_time: Floats,
) -> tuple[float, float]:
    """The effective sample size and the mean lag-1 autocorrelation of the whitened scan.

    By Bartlett's formula the correlation of two unrelated series i and j has variance
    Σ_lag ρ_i(lag) ρ_j(lag) / n, and under a Wishart it has variance 1 / df. The size is the df
    that equates them. Products of *different* series are used because squares of estimated
    autocorrelations are biased upward by their noise.
    """
    n, p = scan.shape
    span = times[n - 1] + 1
    present, mean_correlation = by_time[0], by_time[1]
    white, inverse_variance, lagged = scratch[1], scratch[0, 0], scratch[0, 1]
    _standardize_on_grid(scan, times, scratch[0], scratch[1], present)
    dgemm(PLAIN, PLAIN, p, span, p, 1.0, whitener, p, scratch[0], p, 0.0, white, p)
    dsyrk(LOWER, PLAIN, p, span, 1.0, white, p, 0.0, square, p)
    shared = 0.0
    for i in range(p):
        inverse_variance[i] = 1.0 / square[i, i]
        for j in range(i):
            shared += square[j, i] ** 2 * inverse_variance[i] * inverse_variance[j]
    shared /= p * (p - 1) / 2

    inflation, summed, noisy_lags, lag, quiet = 1.0, 1.0, 0.0, 0, 0
    mean_correlation[0] = 1.0
    while lag < min(2 * math.sqrt(n), n / 3) and quiet < max(2, lag // 2):
        lag += 1
        pairs = 0.0
        for t in range(span - lag):
            pairs += get(present, t) * get(present, t + lag)
        _lagged_products(white, span, lag, lagged)
        total = squares = 0.0
        for j in range(p):
            total += lagged[j] * inverse_variance[j]
            squares += (lagged[j] * inverse_variance[j]) ** 2
        stretch = n / max(pairs, 1.0)
        term = stretch * (total**2 - squares) / (p * (p - 1))
        inflation += 2 * term
        summed += 2 * total / p
        noisy_lags += 2 * (1 - min(abs(total / p), 1.0)) ** 2
        mean_correlation[lag] = stretch * total / p
        quiet = quiet + 1 if term < _NEGLIGIBLE_LAG * inflation else 0

    # A centred series' autocorrelations sum to zero, which fixes the level of the lags left out.
    inflation += summed**2 * n / (n - lag) ** 2
    # Series that are still correlated share part of their noise, in proportion to r².
    inflation /= 1 + noisy_lags / n * max(0.0, shared - inflation / n)
    size = n / max(inflation, 1.0)
    # With many ROIs the likelihood also feels the third moment, in which an uneven spectrum
    # holds more than its variance suggests. The share is about p / λ2, taken at a typical λ2.
    size *= 1 + (_spectral_skew(mean_correlation, lag) - 1) * p / (p + 4 * size)
    return max(2.0, min(n - 1.0, size)), mean_correlation[1]


@subroutine
def _standardize_on_grid(
    scan: Floats, times: Ints, out: Floats, spare: Floats, present: Floats
) -> None:
    """Put each standardised volume in its row of `out`, with zeros in the gaps."""
    n, p = scan.shape
    means, scale = spare[0], spare[1]
    _column_means(scan, means)
    for j in range(p):
        scale[j] = 0.0
    for t in range(n):
        for j in range(p):
            scale[j] += (scan[t, j] - means[j]) ** 2
    for j in range(p):
        scale[j] = 1.0 / math.sqrt(scale[j])
    for t in range(times[n - 1] + 1):
        present[t] = 0.0
        for j in range(p):
            out[t, j] = 0.0
    for t in range(n):
        present[times[t]] = 1.0
        for j in range(p):
            put(out, times[t], j, (scan[t, j] - means[j]) * scale[j])


@subroutine
def _spectral_skew(correlation: Floats, last: int) -> float:
    """mean(f³) / mean(f²)² of the spectrum f: 1 if it is flat on its band, 1.5 for a slow AR(1)."""
    second = third = 0.0
    for a in range(-last, last + 1):
        second += get(correlation, abs(a)) ** 2
        for b in range(max(-last, -last - a), min(last, last - a) + 1):
            third += (
                get(correlation, abs(a)) * get(correlation, abs(b)) * get(correlation, abs(a + b))
            )
    return max(1.0, min(2.0, third / second**2))


@subroutine
def _lagged_products(centred: Floats, span: int, lag: int, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for t in range(span - lag):
        for j in range(len(out)):
            out[j] += get(centred, t, j) * get(centred, t + lag, j)

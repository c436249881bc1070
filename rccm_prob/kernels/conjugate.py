"""The conjugate step for a block of scans: the compiled twin of `Wishart.posterior`.

With W the inverse of the prior's mean and M = W + (n/ν) S, a scan's log-likelihood is
normaliser(ν, n) + (ν/2) log|W| − ((ν + n)/2) log|M|, and its posterior mean is ((ν + n)/ν) M⁻¹.
"""

import math
from typing import Any

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.simd.linalg import add_scaled, combine, factor, invert


@subroutine
def update(centre: Floats, df: float, sample: Floats, n: Any, factors: Floats) -> Any:
    """Factorise M, where W is `centre`, and return log|M|."""
    combine(factors, 1.0, centre, n / df, sample)
    return factor(factors)


@subroutine
def log_evidence(centre_log_det: Any, df: float, updated_log_det: Any, n: Any) -> Any:
    """The log-likelihood less its normaliser, from log|W| and log|M|."""
    return 0.5 * (df * centre_log_det - (df + n) * updated_log_det)


@subroutine
def add_posterior_mean(total: Floats, weight: Any, df: float, n: Any, factors: Floats) -> None:
    """Add to `total`'s upper triangle. The `factors` that `update` left are used up."""
    invert(factors)
    add_scaled(total, weight * (1.0 + n / df), factors)


@subroutine
def scan_information(df: float, n: Any) -> Any:
    return df * n / (df + n)


@subroutine
def log_multigamma(a: float, p: int) -> tuple[float, float, float]:
    """log Γ_p(a) and its first two derivatives."""
    value, slope, curvature = p * (p - 1) / 4 * math.log(math.pi), 0.0, 0.0
    # Arguments a whole number apart follow from the smallest by Γ(x + 1) = x Γ(x).
    for parity in range(min(p, 2)):
        x = a - (p - 1 - parity) / 2
        log_gamma, (digamma, trigamma) = math.lgamma(x), _polygamma(x)
        for _ in range(parity, p, 2):
            value, slope, curvature = value + log_gamma, slope + digamma, curvature + trigamma
            log_gamma, digamma = log_gamma + math.log(x), digamma + 1 / x
            trigamma, x = trigamma - (1 / x) ** 2, x + 1
    return value, slope, curvature


@subroutine
def _polygamma(x: float) -> tuple[float, float]:
    first = second = 0.0
    while x < 16:
        first, second, x = first - 1 / x, second + (1 / x) ** 2, x + 1
    t = 1 / (x * x)
    first -= t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240 - t / 132))))
    second += (1 + t * (1 / 6 - t * (1 / 30 - t * (1 / 42 - t / 30)))) / x
    return first + math.log(x) - 0.5 / x, second + t / 2

"""One evaluation for the marginal estimator, in which subject matrices are integrated out.

With W a cluster's inverse and M = W + (n/ν) S, a subject's log-likelihood is
normaliser(ν, n) + (ν/2) log|W| − ((ν + n)/2) log|M|, and its expected precision is
((ν + n)/ν) M⁻¹.
"""

import math

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import inlined, subroutine
from rccm_prob.kernels.ecm.mixture import NEGLIGIBLE, e_step, invert_clusters, summarise
from rccm_prob.kernels.ecm.state import (
    DF,
    DF_STEP,
    INFORMATION,
    LOG_DET,
    OBJECTIVE,
    RESIDUAL,
    STIFFNESS,
    MarginalScratch,
    Point,
    Problem,
)
from rccm_prob.kernels.simd.lanes import across_max, read, write
from rccm_prob.kernels.simd.linalg import add_scaled, combine, factor, fill, invert, trace_product


@inlined
def evaluate_marginal(
    scratch: MarginalScratch, problem: Problem, point: Point, spare: Floats
) -> None:
    """The E-step and the objective, which is NaN if the parameters are not valid."""
    point.scalars[OBJECTIVE] = math.nan
    if not invert_clusters(point.precision, point.covariance, point.clusters):
        return
    df, n_clusters = point.scalars[DF], len(point.weight)
    width = len(problem.n) // len(problem.covariance)
    density, responsibility = point.log_density, point.responsibility
    for g in range(n_clusters):
        fill(scratch.sums[g], 0.0)
    for b in range(len(problem.covariance)):
        sample = problem.covariance[b]
        n = read(problem.n, b, sample)
        for g in range(n_clusters):
            if len(scratch.held) == 0 or across_max(read(scratch.held[g], b, sample)) > 0:
                combine(scratch.factors[g], 1.0, point.covariance[g], n / df, sample)
                value = (df + n) * factor(scratch.factors[g]) + df * point.clusters[LOG_DET, g]
                write(density[g], b, -0.5 * value)
        if len(scratch.held) == 0:
            e_step(
                density,
                point.weight,
                responsibility,
                point.log_likelihood,
                b * width,
                (b + 1) * width,
            )
        else:
            for k in range(b * width, (b + 1) * width):
                point.log_likelihood[k] = 0.0
                for g in range(n_clusters):
                    r = responsibility[g, k] = scratch.held[g, k]
                    if r > 0:
                        point.log_likelihood[k] += r * (
                            density[g, k] + math.log(point.weight[g]) - math.log(r)
                        )
        for g in range(n_clusters):
            share = read(responsibility[g], b, sample) * read(problem.real, b, sample)
            if across_max(share) > NEGLIGIBLE:
                invert(scratch.factors[g])
                add_scaled(scratch.sums[g], share * (1.0 + n / df), scratch.factors[g])
    objective, residual = summarise(problem, point, scratch.sums, spare)
    for g in range(n_clusters):
        fill(point.boost[g], point.clusters[STIFFNESS, g] / point.clusters[INFORMATION, g])
    df_terms, df_step = _df_terms(problem, point)
    point.scalars[OBJECTIVE], point.scalars[DF_STEP] = objective + df_terms, df_step
    point.scalars[RESIDUAL] = max(residual, abs(df_step))


@subroutine
def to_spread(df: float, mean_n: float) -> float:
    """The log of a subject's total variance: the scale on which λ2 is stepped."""
    return math.log(1 / df + 1 / mean_n)


@subroutine
def from_spread(spread: float, low: float, high: float, mean_n: float) -> float:
    return max(low, min(high, 1 / max(math.exp(spread) - 1 / mean_n, 0.5 / high)))


@subroutine
def _df_terms(problem: Problem, point: Point) -> tuple[float, float]:
    """Add the normalisers; return their part of the objective and a scoring step for λ2."""
    df, p, clusters = point.scalars[DF], point.precision.shape[1], point.clusters
    base, base_slope = _log_multigamma(df / 2, p)
    terms = slope = curvature = 0.0
    last_n = normaliser = normaliser_slope = correction = 0.0
    for k in range(len(problem.n)):
        n = problem.n[k]
        if n != last_n:
            value, value_slope = _log_multigamma((df + n) / 2, p)
            normaliser = value - base - n * p / 2 * math.log(math.pi * df)
            normaliser_slope = (value_slope - base_slope - n * p / df) / 2
            last_n, correction = n, problem.df_correction * to_spread(df, n)
        point.log_likelihood[k] += normaliser
        if problem.real[k] > 0:
            terms -= 2 * normaliser + correction
            slope += problem.df_correction * n / (df * (df + n)) - 2 * normaliser_slope
            slope -= p * (df + n) / df
            curvature += (n / (df + n)) ** 2
            for g in range(len(point.weight)):
                if point.responsibility[g, k] > 0:
                    log_dets = n * clusters[LOG_DET, g] - 2 * point.log_density[g, k]
                    slope += point.responsibility[g, k] * log_dets / (df + n)
    if problem.df_low == problem.df_high:
        return terms, 0.0
    for g in range(len(point.weight)):
        w = point.covariance[g]
        slope += clusters[STIFFNESS, g] / df * trace_product(w, point.target[g])
        slope -= problem.prior_strength / df * trace_product(w, problem.prior_precision)
    per_subject = 0.0
    for i in range(p):
        per_subject += (i + 1) / (df * (df - i))
    df_per_spread = -df * (df + problem.mean_n) / problem.mean_n
    step = max(-0.5, min(0.5, -slope / (curvature * per_subject * df_per_spread)))
    spread = to_spread(df, problem.mean_n)
    nearest = max(problem.df_low, p - 1 + (df - p + 1) / 3)
    reached = from_spread(spread + step, nearest, problem.df_high, problem.mean_n)
    return terms, to_spread(reached, problem.mean_n) - spread


@subroutine
def _log_multigamma(a: float, p: int) -> tuple[float, float]:
    """log Γ_p(a) and its derivative."""
    value, slope = p * (p - 1) / 4 * math.log(math.pi), 0.0
    # Arguments a whole number apart follow from the smallest by Γ(x + 1) = x Γ(x).
    for parity in range(min(p, 2)):
        x = a - (p - 1 - parity) / 2
        log_gamma, digamma = math.lgamma(x), _digamma(x)
        for _ in range(parity, p, 2):
            value += log_gamma
            slope += digamma
            log_gamma += math.log(x)
            digamma += 1 / x
            x += 1
    return value, slope


@subroutine
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 16:
        shift -= 1 / x
        x += 1
    t = 1 / (x * x)
    series = t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240 - t / 132))))
    return shift + math.log(x) - 0.5 / x - series

"""The E-step of the marginal estimator, and the scoring step that it suggests."""

import math

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.conjugate import add_posterior_mean, log_evidence, log_multigamma, update
from rccm_prob.kernels.ecm.mixture import NEGLIGIBLE, assign, invert_clusters, summarise
from rccm_prob.kernels.ecm.state import Clusters, Expectations, Point, Problem, Score, Scratch
from rccm_prob.kernels.simd.lanes import across_max, read, write
from rccm_prob.kernels.simd.linalg import fill, off_diagonal_norm, trace_product

_LONGEST_STEP = 0.5


def expect_marginal(
    previous: None, problem: Problem, point: Point, tol: float, scratch: Scratch
) -> Score:
    """Subject matrices are integrated out, so their posterior means stand in for them."""
    (clusters, _, found), scans, held = point, problem.scans, problem.held
    if not invert_clusters(clusters.precision, found.covariance, scratch.log_det):
        return Score(math.nan, math.nan, 0.0)
    df, n_clusters, density = clusters.df[0], len(clusters.weight), scratch.log_density
    width = len(scans.n) // len(scans.covariance)
    for g in range(n_clusters):
        fill(scratch.sums[g], 0.0)
    for b in range(len(scans.covariance)):
        sample = scans.covariance[b]
        n = read(scans.n, b, sample)
        for g in range(n_clusters):
            if len(held) == 0 or across_max(read(held[g], b, sample)) > NEGLIGIBLE:
                log_det = update(found.covariance[g], df, sample, n, scratch.blocks[g])
                write(density[g], b, log_evidence(-scratch.log_det[g], df, log_det, n))
        if len(held) == 0:
            assign(density, clusters.weight, found, b, width)
        else:
            _hold(held, density, clusters.weight, found, b, width)
        for g in range(n_clusters):
            share = read(found.responsibility[g], b, sample) * read(scans.real, b, sample)
            if across_max(share) > NEGLIGIBLE:
                add_posterior_mean(scratch.sums[g], share, df, n, scratch.blocks[g])
    correction, df_slope = _add_normalisers(problem, df, found, density, scratch.log_det)
    objective, residual = summarise(problem, clusters, found, scratch)
    spread_step = _plan_step(problem, clusters, found, df_slope)
    return Score(objective - correction, max(residual, abs(spread_step)), spread_step)


@subroutine
def _hold(
    held: Floats, density: Floats, weight: Floats, found: Expectations, b: int, width: int
) -> None:
    for k in range(b * width, (b + 1) * width):
        found.log_likelihood[k] = 0.0
        for g in range(len(weight)):
            share = found.responsibility[g, k] = held[g, k]
            if share > NEGLIGIBLE:
                found.log_likelihood[k] += share * (density[g, k] + math.log(weight[g] / share))


@subroutine
def to_spread(df: float, mean_n: float) -> float:
    """The log of a subject's total variance: the scale on which λ2 is stepped."""
    return math.log(1 / df + 1 / mean_n)


@subroutine
def from_spread(spread: float, low: float, high: float, mean_n: float) -> float:
    return max(low, min(high, 1 / max(math.exp(spread) - 1 / mean_n, 0.5 / high)))


@subroutine
def _add_normalisers(
    problem: Problem, df: float, found: Expectations, density: Floats, log_det: Floats
) -> tuple[float, float]:
    """Complete the log-likelihoods. Returns the correction, and the slope in λ2 bar its traces."""
    p, (_, sizes, real) = len(problem.prior_precision), problem.scans
    base, base_slope, _ = log_multigamma(df / 2, p)
    total = slope = normaliser = own_slope = correction = 0.0
    for k in range(len(sizes)):
        n = sizes[k]
        if k == 0 or n != sizes[k - 1]:
            value, value_slope, _ = log_multigamma((df + n) / 2, p)
            normaliser = value - base - n * p / 2 * math.log(math.pi * df)
            correction = problem.df_correction * to_spread(df, n)
            own_slope = base_slope - value_slope - p + problem.df_correction * n / (df * (df + n))
        found.log_likelihood[k] += normaliser
        total, slope = total + real[k] * correction, slope + real[k] * own_slope
        for g in range(len(log_det)):
            if real[k] * found.responsibility[g, k] > NEGLIGIBLE:
                slope += (
                    found.responsibility[g, k] * (n * log_det[g] - 2 * density[g, k]) / (df + n)
                )
    return total, slope


@subroutine
def _plan_step(problem: Problem, clusters: Clusters, found: Expectations, slope: float) -> float:
    """Fisher scoring: set `boost` and `growth`, and return the step for λ2.

    The curvature is `information` in every direction of a matrix but its overall scale. That is
    flatter, and once ROIs are many it forms a narrow valley with λ2, so they step together.
    """
    df, n, p, prior = clusters.df[0], problem.mean_n, len(found.target[0]), problem.prior_strength
    # A typical scan's curvatures in t, the log of the covariance's scale, and in λ2.
    in_t = p * df * n * (df + n - p) / ((df + n - 1) * (df + n + 2))
    across = in_t / df - p * n / (df + n)
    in_df = (log_multigamma(df / 2, p)[2] - log_multigamma((df + n) / 2, p)[2]) / 2
    in_df += (across - p * n / (df + n)) / df
    curvature, t_slopes = 0.0, found.growth
    for g in range(len(found.count)):
        w, count, stiffness = found.covariance[g], found.count[g], found.stiffness[g]
        pull = stiffness * trace_product(w, found.target[g])
        slope += (pull - prior * trace_product(w, problem.prior_precision)) / df
        penalty = problem.lambda3 * off_diagonal_norm(clusters.precision[g])
        t_slopes[g] = pull - stiffness * p - penalty
        following = count * across / (count * in_t + prior * p)
        slope -= following * t_slopes[g]
        curvature += count * (in_df - following * across)
    spread, df_per_spread = to_spread(df, n), -df * (df + n) / n
    step = max(-_LONGEST_STEP, min(_LONGEST_STEP, -slope / (curvature * df_per_spread)))
    nearest = max(problem.df_low, p - 1 + (df - p + 1) / 3)
    reached = from_spread(spread + step, nearest, problem.df_high, n)
    step = to_spread(reached, n) - spread if problem.df_low < problem.df_high else 0.0
    for g in range(len(found.count)):
        count, information = found.count[g], found.information[g]
        t = -(t_slopes[g] + count * across * step * df_per_spread) / (count * in_t + prior * p)
        scale = math.exp(-max(-1.0, min(1.0, t)))
        fill(found.boost[g], scale * found.stiffness[g] / information)
        found.growth[g] = scale * (1 - t_slopes[g] / (information * p)) - 1
    return step

"""The E-step of the marginal estimator."""

import math

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel, subroutine
from rccm_prob.kernels.conjugate import add_posterior_mean, log_evidence, log_multigamma, update
from rccm_prob.kernels.ecm.mixture import NEGLIGIBLE, assign, summarise
from rccm_prob.kernels.ecm.scoring import plan_step, to_spread
from rccm_prob.kernels.ecm.state import Clusters, Expectations, Point, Problem, Score, Scratch
from rccm_prob.kernels.simd.lanes import across_max, read, write
from rccm_prob.kernels.simd.linalg import fill


def expect_marginal(
    previous: None, problem: Problem, point: Point, tol: float, scratch: Scratch
) -> Score:
    """Subject matrices are integrated out, so their posterior means stand in for them."""
    clusters, _, found = point
    if not problem.swept_outside:
        _sweep(problem, clusters, found, scratch, 0, len(problem.scans.covariance))
    df, density = clusters.df[0], scratch.log_density
    correction, df_slope = _add_normalisers(problem, df, found, density, scratch.log_det)
    objective, residual = summarise(problem, clusters, found, scratch)
    spread_step = plan_step(problem, clusters, found, df_slope, scratch.single.blocks)
    return Score(objective - correction, max(residual, abs(spread_step)), spread_step)


@kernel
def sweep(problem: Problem, point: Point, scratch: Scratch, first: int, last: int) -> None:
    """The E-step's pass over some blocks, for threads that each have their own sums and blocks."""
    _sweep(problem, point.clusters, point.found, scratch, first, last)


@subroutine
def _sweep(
    problem: Problem,
    clusters: Clusters,
    found: Expectations,
    scratch: Scratch,
    first: int,
    last: int,
) -> None:
    """Score the blocks from `first` up to `last`, and sum their posterior means."""
    scans, held = problem.scans, problem.held
    df, n_clusters, density = clusters.df[0], len(clusters.weight), scratch.log_density
    width = len(scans.n) // len(scans.covariance)
    for g in range(n_clusters):
        fill(scratch.sums[g], 0.0)
    for b in range(first, last):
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

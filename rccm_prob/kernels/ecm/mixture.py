"""The parts of an evaluation that the two estimators share."""

import math

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.ecm.state import COUNT, DF, INFORMATION, LOG_DET, STIFFNESS, Point, Problem
from rccm_prob.kernels.lasso.covariance import gradient_and_residual
from rccm_prob.kernels.simd.linalg import (
    collapse,
    combine,
    inverse,
    mirror,
    off_diagonal_norm,
    trace_product,
)

NEGLIGIBLE = 1e-14
"""Responsibilities below this are taken as zero."""
_LOG_NEGLIGIBLE = math.log(NEGLIGIBLE)


@subroutine
def invert_clusters(precision: Floats, covariance: Floats, clusters: Floats) -> bool:
    """Fill in inverses and log-determinants; False if a matrix is not positive definite."""
    for g in range(len(precision)):
        clusters[LOG_DET, g] = inverse(precision[g], covariance[g])
        if not math.isfinite(clusters[LOG_DET, g]):
            return False
    return True


@subroutine
def e_step(
    log_density: Floats,
    weight: Floats,
    responsibility: Floats,
    log_likelihood: Floats,
    first: int,
    last: int,
) -> float:
    """Update the subjects in [first, last); return the largest change of a responsibility."""
    change = 0.0
    for k in range(first, last):
        top = -math.inf
        for g in range(len(weight)):
            top = max(top, log_density[g, k])
        total = 0.0
        for g in range(len(weight)):
            total += _relative(log_density[g, k] - top) * weight[g]
        for g in range(len(weight)):
            share = _relative(log_density[g, k] - top) * weight[g] / total
            change = max(change, abs(share - responsibility[g, k]))
            responsibility[g, k] = share
        log_likelihood[k] = top + math.log(total)
    return change


@subroutine
def _relative(gap: float) -> float:
    if gap < 2 * _LOG_NEGLIGIBLE:
        return 0.0
    return 1.0 if gap == 0 else math.exp(gap)


@subroutine
def summarise(problem: Problem, point: Point, sums: Floats, spare: Floats) -> tuple[float, float]:
    """Turn summed subject precisions into targets.

    Returns the objective, less any terms of the estimator's own, and the residual of the
    weights and cluster matrices.
    """
    df, prior = point.scalars[DF], problem.prior_strength
    n, real, clusters = problem.n, problem.real, point.clusters
    objective, n_subjects = problem.constant, 0.0
    for k in range(len(n)):
        objective -= 2 * real[k] * point.log_likelihood[k]
        n_subjects += real[k]
    residual = 0.0
    for g in range(len(point.weight)):
        x, w, target = point.precision[g], point.covariance[g], point.target[g]
        count, information = 0.0, prior
        for k in range(len(n)):
            count += real[k] * point.responsibility[g, k]
            information += real[k] * point.responsibility[g, k] * df * n[k] / (df + n[k])
        stiffness = df * count + prior
        clusters[COUNT, g], clusters[STIFFNESS, g] = count, stiffness
        clusters[INFORMATION, g] = information
        objective += problem.lambda3 * off_diagonal_norm(x)
        objective += prior * (clusters[LOG_DET, g] + trace_product(w, problem.prior_precision))
        collapse(sums[g], target)
        combine(target, df / stiffness, target, prior / stiffness, problem.prior_precision)
        mirror(target)
        # The cluster step covers only information / stiffness of the way, so its own residual
        # would understate the distance from the optimum by that factor.
        own = gradient_and_residual(target, problem.lambda3 / stiffness, x, w, spare[0], spare[1])
        residual = max(residual, own * stiffness / information * min(count, 1.0))
        residual = max(residual, abs(count / n_subjects - point.weight[g]))
    return objective, residual

"""One evaluation for the paper's estimator: steps 5 to 7 at given cluster parameters."""

import math
from typing import Any

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import inlined, subroutine
from rccm_prob.kernels.ecm.mixture import NEGLIGIBLE, e_step, invert_clusters, summarise
from rccm_prob.kernels.ecm.state import (
    COUNT,
    DF,
    DF_STEP,
    INFORMATION,
    LOG_DET,
    OBJECTIVE,
    RESIDUAL,
    STIFFNESS,
    JointScratch,
    Point,
    Problem,
)
from rccm_prob.kernels.lasso.graphical import solve_block
from rccm_prob.kernels.simd.lanes import across_max, get, if_positive, magnitude, put, read, write
from rccm_prob.kernels.simd.linalg import (
    add_scaled,
    collapse,
    combine,
    copy,
    factor,
    fill,
    off_diagonal_norm,
    trace_product,
)
from rccm_prob.kernels.simd.workspace import LassoScratch


@inlined
def evaluate_joint(
    scratch: JointScratch,
    problem: Problem,
    point: Point,
    previous: Floats,
    tol: float,
    lasso: LassoScratch,
    single: LassoScratch,
) -> None:
    """Update subjects from their `previous` matrices to within `tol`, and score the result."""
    point.scalars[OBJECTIVE] = math.nan
    if not invert_clusters(point.precision, point.covariance, point.clusters):
        return
    df, p, n_clusters = point.scalars[DF], point.precision.shape[1], len(point.weight)
    width = len(problem.n) // len(previous)
    pooled = lasso.blocks[5]
    for g in range(n_clusters):
        fill(scratch.sums[g], 0.0)
        fill(scratch.supports[g], 0.0)
    residual = 0.0
    for b in range(len(previous)):
        sample, subject = problem.covariance[b], point.subjects[b]
        n = read(problem.n, b, sample)
        total = n + (df - p - 1)
        copy(previous[b], subject)
        _assign(point, b, width, n * 0.0)
        combine(pooled, n / total, sample, 0.0, sample)
        for g in range(n_clusters):
            share = read(point.responsibility[g], b, sample)
            add_scaled(pooled, share * df / total, point.covariance[g])
        solved = solve_block(pooled, problem.lambda1 / total, subject, tol, lasso, single)
        copy(subject, pooled)
        own_terms = total * factor(pooled) - n * trace_product(sample, subject)
        own_terms -= problem.lambda1 * off_diagonal_norm(subject)
        # A subject whose responsibilities have since moved solved a stale problem.
        residual = max(residual, across_max(solved), _assign(point, b, width, 0.5 * own_terms))
        for g in range(n_clusters):
            share = read(point.responsibility[g], b, sample) * read(problem.real, b, sample)
            if across_max(share) > NEGLIGIBLE:
                add_scaled(scratch.sums[g], share, subject)
                _add_support(scratch.supports[g], share * df / total, subject)
    objective, outer = summarise(problem, point, scratch.sums, single.blocks)
    point.scalars[OBJECTIVE], point.scalars[RESIDUAL] = objective, max(residual, outer)
    point.scalars[DF_STEP] = 0.0
    # Subjects follow their cluster by λ2 / total wherever the lasso does not pin them at zero.
    for g in range(n_clusters):
        boost = point.boost[g]
        least = 0.1 * point.clusters[INFORMATION, g] / point.clusters[STIFFNESS, g]
        collapse(scratch.supports[g], boost)
        for i in range(p):
            for j in range(p):
                following = get(boost, i, j) / point.clusters[COUNT, g]
                put(boost, i, j, 1 / max(1 - following, least))


@subroutine
def _assign(point: Point, b: int, width: int, own_terms: Any) -> float:
    df, subject = point.scalars[DF], point.subjects[b]
    for g in range(len(point.weight)):
        misfit = trace_product(point.covariance[g], subject) + point.clusters[LOG_DET, g]
        write(point.log_density[g], b, -0.5 * df * misfit)
    first, last = b * width, (b + 1) * width
    change = e_step(
        point.log_density, point.weight, point.responsibility, point.log_likelihood, first, last
    )
    write(point.log_likelihood, b, read(point.log_likelihood, b, subject) + own_terms)
    return change


@subroutine
def _add_support(out: Floats, weight: Any, block: Floats) -> None:
    for i in range(len(out)):
        for j in range(i, len(out)):
            put(out, i, j, get(out, i, j) + if_positive(magnitude(get(block, i, j)), weight, 0.0))

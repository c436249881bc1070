"""The E-step of the paper's estimator: steps 5 to 7 at given cluster parameters."""

from typing import Any

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.ecm.mixture import NEGLIGIBLE, assign, summarise
from rccm_prob.kernels.ecm.state import Clusters, Expectations, Point, Problem, Score, Scratch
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


def expect_joint(
    previous: Floats, problem: Problem, point: Point, tol: float, scratch: Scratch
) -> Score:
    """Update subjects from their `previous` matrices to within `tol`, and score the result."""
    (clusters, subjects, found), lasso, supports = point, scratch.lasso, scratch.blocks
    df, (n_clusters, p, _), scans = clusters.df[0], clusters.precision.shape, problem.scans
    width, pooled, residual = len(scans.n) // len(previous), lasso.blocks[5], 0.0
    for g in range(n_clusters):
        fill(scratch.sums[g], 0.0)
        fill(supports[g], 0.0)
    for b in range(len(previous)):
        sample, subject = scans.covariance[b], subjects[b]
        n = read(scans.n, b, sample)
        total = n + (df - p - 1)
        copy(previous[b], subject)
        _assign(clusters, found, subject, scratch.log_det, scratch.log_density, b, width)
        combine(pooled, n / total, sample, 0.0, sample)
        for g in range(n_clusters):
            share = read(found.responsibility[g], b, sample)
            add_scaled(pooled, share * df / total, found.covariance[g])
        solved = solve_block(pooled, problem.lambda1 / total, subject, tol, lasso, scratch.single)
        # A subject whose responsibilities have since moved solved a stale problem.
        moved = _assign(clusters, found, subject, scratch.log_det, scratch.log_density, b, width)
        residual = max(residual, across_max(solved), moved)
        copy(subject, pooled)
        own_terms = total * factor(pooled) - n * trace_product(sample, subject)
        own_terms -= problem.lambda1 * off_diagonal_norm(subject)
        write(found.log_likelihood, b, read(found.log_likelihood, b, sample) + 0.5 * own_terms)
        for g in range(n_clusters):
            share = read(found.responsibility[g], b, sample) * read(scans.real, b, sample)
            if across_max(share) > NEGLIGIBLE:
                add_scaled(scratch.sums[g], share, subject)
                _add_support(supports[g], share * df / total, subject)
    objective, outer = summarise(problem, clusters, found, scratch)
    # Subjects follow their cluster by λ2 / total wherever the lasso does not pin them at zero.
    for g in range(n_clusters):
        boost, least = found.boost[g], 0.1 * found.information[g] / found.stiffness[g]
        fill(found.offset[g], 0.0)
        collapse(supports[g], boost)
        for i in range(p):
            for j in range(p):
                put(boost, i, j, 1 / max(1 - get(boost, i, j) / found.members[g], least))
    return Score(objective, max(residual, outer), 0.0)


@subroutine
def _assign(
    clusters: Clusters,
    found: Expectations,
    subject: Floats,
    log_det: Floats,
    log_density: Floats,
    b: int,
    width: int,
) -> float:
    for g in range(len(log_det)):
        misfit = trace_product(found.covariance[g], subject) + log_det[g]
        write(log_density[g], b, -0.5 * clusters.df[0] * misfit)
    return assign(log_density, clusters.weight, found, b, width)


@subroutine
def _add_support(out: Floats, weight: Any, block: Floats) -> None:
    for i in range(len(out)):
        for j in range(i, len(out)):
            put(out, i, j, get(out, i, j) + if_positive(magnitude(get(block, i, j)), weight, 0.0))

"""Drive the compiled loop from a first guess to a solution."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.distributions.wishart import wishart_constant
from rccm_prob.ecm.objective import Objective
from rccm_prob.kernels.ecm import loop, state
from rccm_prob.kernels.ecm.acceleration import History
from rccm_prob.kernels.simd.workspace import (
    aligned,
    block_shape,
    fill_blocks,
    from_blocks,
    lasso_scratch,
    padded_shares,
)
from rccm_prob.model.parameters import Parameters, Prior
from rccm_prob.parallel import stop_if_abandoned

PAPER_CHANGE = 1e-3
USABLE = ("converged", "stopped", "max_iter", "stalled")
"""Statuses of runs that end with members in every cluster."""
FAILURES = {
    "empty_cluster": "emptied a cluster",
    "breakdown": "broke down on a matrix that was not positive definite",
}
_STATUS = {
    loop.RUNNING: "max_iter",
    loop.CONVERGED: "converged",
    loop.STALLED: "stalled",
    loop.EMPTY_CLUSTER: "empty_cluster",
    loop.BREAKDOWN: "breakdown",
}
_HISTORY_DEPTH = 6
_WORK_BETWEEN_INTERRUPTS = 3e7


@dataclass(frozen=True)
class Control:
    """When to stop. Without `accelerate` every iteration is exactly the paper's steps 3 to 7."""

    tol: float = 1e-6
    max_iter: int = 1000
    accelerate: bool = True
    paper_rule: bool = False


@dataclass(frozen=True)
class Solution:
    """Where one run of the loop ended."""

    status: str
    parameters: Parameters
    responsibility: Floats
    """(subject, cluster)"""
    log_likelihood: Floats
    subjects: Floats | None
    """The joint method's subject precisions."""
    trace: Floats
    """Objective and residual at each iteration."""
    moves: int = 0

    @property
    def labels(self) -> Ints:
        return self.responsibility.argmax(axis=1)

    @property
    def value(self) -> float:
        """The final objective."""
        return float(self.trace[-1, 0])


def minimise(
    objective: Objective,
    start: Parameters,
    control: Control,
    *,
    held: Floats | None = None,
    subjects: Floats | None = None,
    counts: Floats | None = None,
) -> Solution:
    """Run ECM from `start`, which the first iteration only evaluates.

    `held` fixes the (subject, cluster) responsibilities. Given `subjects`, a first guess of their
    matrices, the objective is the paper's. With `counts`, `start` holds the means of that many
    subjects, and the run begins with the cluster step.
    """
    scans, n_clusters, joint = objective.scans, objective.n_clusters, subjects is not None
    problem, p = _problem(objective, joint), scans.n_rois
    points = (_new_point(problem, n_clusters, joint), _new_point(problem, n_clusters, joint))
    size = n_clusters * (p * (p + 1) // 2 + 1) + 1
    positions, steps, duals = np.empty((3, _HISTORY_DEPTH, size))
    gram = np.empty((_HISTORY_DEPTH + 1, _HISTORY_DEPTH))
    history = History(positions, steps, duals, np.empty(size), gram)
    run = loop.Run(np.zeros(4, np.int64), np.empty((n_clusters, p, p)), history)
    block, single = lasso_scratch(p)
    lasso = block if joint or objective.lambda3 else None, single
    blocks = aligned(2, n_clusters, *block_shape(p))
    shares = np.empty((0, 0)) if held is None else padded_shares(held, p)
    scratch = (
        (state.JointScratch(*blocks), None)
        if joint
        else (None, state.MarginalScratch(blocks[0], blocks[1], shares))
    )
    here, counters = points[0], run.counters
    here.weight[:], here.precision[:] = start.weight, start.precision
    here.scalars[:] = start.df, math.inf, math.inf, 0
    here.clusters[:] = 1
    here.clusters[state.COUNT] = 0
    if subjects is not None:
        fill_blocks(here.subjects, subjects)
    if counts is not None:
        here.target[:] = start.precision
        here.clusters[state.COUNT] = counts
        here.clusters[state.STIFFNESS] = here.clusters[state.INFORMATION] = start.df * counts
    work = len(problem.n) * p**3 * n_clusters
    stride = 1 if control.paper_rule else int(_WORK_BETWEEN_INTERRUPTS / work) + 1
    accelerate = control.accelerate and not control.paper_rule
    traces, left, status = [], control.max_iter, "max_iter"
    while status == "max_iter" and left:
        stop_if_abandoned()
        trace, before = np.empty((min(stride, left), 2)), counters[loop.ITERATION]
        arguments = (*scratch, problem, points, run, *lasso)
        status = _STATUS[loop.advance(*arguments, control.tol, accelerate, trace)]
        traces.append(trace[: counters[loop.ITERATION] - before])
        left -= len(traces[-1])
        if control.paper_rule and status == "max_iter" and _change(*points) < PAPER_CHANGE:
            status = "stopped"
    here = points[counters[loop.CURRENT]]
    solution = Solution(
        status,
        Parameters(here.weight, here.precision.copy(), float(here.scalars[state.DF])),
        here.responsibility[:, : len(scans)].T.copy(),
        here.log_likelihood[: len(scans)],
        from_blocks(here.subjects, len(scans)) if joint else None,
        np.concatenate(traces),
    )
    if status in USABLE and not np.bincount(solution.labels, minlength=n_clusters).all():
        return replace(solution, status="faded_cluster")
    return solution


def _problem(objective: Objective, joint: bool) -> state.Problem:
    scans, p = objective.scans, objective.scans.n_rois
    prior = objective.prior or Prior(np.eye(p), 0.0)
    constant = -objective.n_clusters * prior.strength * (np.linalg.slogdet(prior.precision)[1] + p)
    if joint:
        constant -= 2 * len(scans) * wishart_constant(objective.lambda2, p)
    numbers = [prior.strength, objective.lambda1, objective.lambda3, objective.df_correction]
    numbers += [*objective.df_bounds, scans.n.mean(), constant]
    return state.Problem(*scans.blocks, np.ascontiguousarray(prior.precision), *map(float, numbers))


def _new_point(problem: state.Problem, n_clusters: int, joint: bool) -> state.Point:
    p = len(problem.prior_precision)
    precision, covariance, target, boost = np.empty((4, n_clusters, p, p))
    log_density, responsibility = np.zeros((2, n_clusters, len(problem.n)))
    return state.Point(
        precision,
        np.empty(n_clusters),
        np.empty(4),
        aligned(len(problem.covariance) * joint, *block_shape(p)),
        covariance,
        np.empty((4, n_clusters)),
        log_density,
        responsibility,
        np.zeros(len(problem.n)),
        target,
        boost,
    )


def _change(a: state.Point, b: state.Point) -> float:
    clusters = np.abs(a.precision - b.precision).max()
    return float(np.abs(a.subjects - b.subjects).max(initial=clusters))

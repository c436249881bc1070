"""Drive the compiled loop from a first guess to a solution."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.ecm.model import Model
from rccm_prob.kernels.ecm import loop, state
from rccm_prob.kernels.ecm.acceleration import History
from rccm_prob.kernels.simd.workspace import (
    aligned,
    block_shape,
    fill_blocks,
    lasso_scratch,
    padded,
)
from rccm_prob.parallel import stop_if_abandoned

PAPER_CHANGE = 1e-3
USABLE = ("converged", "stopped", "max_iter", "stalled")
"""Statuses of runs that end with members in every cluster."""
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
    weight: Floats
    precision: Floats
    df: float
    responsibility: Floats
    """(subject, cluster)"""
    log_likelihood: Floats
    subjects: Floats | None
    """The joint method's subject precisions, as a stack or in blocks."""
    trace: Floats
    """Objective and residual at each iteration."""
    moves: int = 0

    @property
    def labels(self) -> Ints:
        return self.responsibility.argmax(axis=1)

    @property
    def objective(self) -> float:
        """The final objective; infinite unless every cluster has members."""
        return float(self.trace[-1, 0]) if self.status in USABLE else math.inf


class Solver:
    """The memory of one run. Set a first guess, then call `run`."""

    def __init__(self, model: Model) -> None:
        self.model, n_clusters = model, model.n_clusters
        p, n_padded = model.n_rois, len(model.problem.n)
        self._points = (self._new_point(n_clusters), self._new_point(n_clusters))
        size = n_clusters * (p * (p + 1) // 2 + 1) + 1
        positions, steps, duals = np.empty((3, _HISTORY_DEPTH, size))
        gram = np.empty((_HISTORY_DEPTH + 1, _HISTORY_DEPTH))
        history = History(positions, steps, duals, np.empty(size), gram)
        self._run = loop.Run(np.zeros(4, np.int64), np.empty((n_clusters, p, p)), history)
        block, single = lasso_scratch(p)
        self._lasso = block if model.method == "joint" or model.lambda3 else None, single
        self._allowed = np.ones((n_clusters, n_padded))
        blocks = aligned(2, n_clusters, *block_shape(p))
        self._scratch = (
            (state.JointScratch(*blocks), None)
            if model.method == "joint"
            else (None, state.MarginalScratch(blocks[0], blocks[1], self._allowed))
        )

    def _new_point(self, n_clusters: int) -> state.Point:
        problem, p = self.model.problem, self.model.n_rois
        n_blocks = len(problem.covariance) if self.model.method == "joint" else 0
        precision, covariance, target, boost = np.empty((4, n_clusters, p, p))
        log_density, responsibility = np.zeros((2, n_clusters, len(problem.n)))
        return state.Point(
            precision,
            np.empty(n_clusters),
            np.empty(4),
            aligned(n_blocks, *block_shape(p)),
            covariance,
            np.empty((4, n_clusters)),
            log_density,
            responsibility,
            np.zeros(len(problem.n)),
            target,
            boost,
        )

    @property
    def _here(self) -> state.Point:
        return self._points[self._run.counters[loop.CURRENT]]

    @property
    def n_evaluations(self) -> int:
        return int(self._run.counters[loop.EVALUATIONS])

    def guess(
        self, weight: Floats, precision: Floats, df: float, subjects: Floats | None = None
    ) -> None:
        """Begin at these parameters; the joint method also needs subject matrices."""
        here = self._here
        here.weight[:], here.precision[:] = weight, precision
        here.scalars[:] = df, math.inf, math.inf, 0
        here.clusters[:] = 1
        here.clusters[state.COUNT] = 0  # No subjects yet, so the first cluster step is skipped.
        if subjects is not None:
            fill_blocks(here.subjects, subjects)
        self._run.counters[loop.REMEMBERED] = 0

    def guess_means(self, counts: Floats, means: Floats, df: float, subjects: Floats) -> None:
        """Begin with the cluster step, from each cluster's size and mean subject matrix."""
        self.guess(counts / counts.sum(), means, df, subjects)
        here = self._here
        here.target[:] = means
        here.clusters[state.COUNT] = counts
        here.clusters[state.STIFFNESS] = here.clusters[state.INFORMATION] = df * counts

    def evaluate(
        self, weight: Floats, precision: Floats, df: float, subjects: Floats | None = None
    ) -> Solution:
        """Update the subjects once, and leave these cluster parameters as they are."""
        self.guess(weight, precision, df, subjects)
        return self.run(Control(max_iter=1, accelerate=False))

    def hold(self, labels: Ints | None) -> None:
        """Keep subjects in these clusters, or with None set them free (marginal method)."""
        if labels is None:
            self._allowed[:] = 1
            here = self._here
            self.guess(here.weight, here.precision, here.scalars[state.DF])
        else:
            clusters = np.arange(len(self._allowed))[:, None]
            self._allowed[:] = padded(labels, self.model.n_rois) == clusters

    def run(self, control: Control) -> Solution:
        problem, counters = self.model.problem, self._run.counters
        work = len(problem.n) * self.model.n_rois**3 * len(self._allowed)
        stride = 1 if control.paper_rule else int(_WORK_BETWEEN_INTERRUPTS / work) + 1
        accelerate = control.accelerate and not control.paper_rule
        traces, left, status = [], control.max_iter, "max_iter"
        while status == "max_iter" and left:
            stop_if_abandoned()
            trace, before = np.empty((min(stride, left), 2)), counters[loop.ITERATION]
            arguments = (*self._scratch, problem, self._points, self._run, *self._lasso)
            status = _STATUS[loop.advance(*arguments, control.tol, accelerate, trace)]
            traces.append(trace[: counters[loop.ITERATION] - before])
            left -= len(traces[-1])
            if control.paper_rule and status == "max_iter" and self._change() < PAPER_CHANGE:
                status = "stopped"
        return self._solution(status, np.concatenate(traces))

    def _change(self) -> float:
        a, b = self._points
        clusters = np.abs(a.precision - b.precision).max()
        return float(np.abs(a.subjects - b.subjects).max(initial=clusters))

    def _solution(self, status: str, trace: Floats) -> Solution:
        here, count = self._here, self.model.n_subjects
        solution = Solution(
            status,
            here.weight.copy(),
            here.precision.copy(),
            float(here.scalars[state.DF]),
            here.responsibility[:, :count].T.copy(),
            here.log_likelihood[:count].copy(),
            here.subjects if self.model.method == "joint" else None,
            trace,
        )
        if status in USABLE and not np.bincount(solution.labels, minlength=len(here.weight)).all():
            return replace(solution, status="faded_cluster")
        return solution

"""The ECM loop of both estimators. Step numbers are those of the paper's algorithm."""

import math
from typing import NamedTuple

from numba import types

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import chosen_by_type, kernel, subroutine
from rccm_prob.kernels.ecm.acceleration import LEAPS, History, propose, remember
from rccm_prob.kernels.ecm.joint import expect_joint
from rccm_prob.kernels.ecm.marginal import expect_marginal
from rccm_prob.kernels.ecm.state import Clusters, Expectations, Point, Problem, Score, Scratch
from rccm_prob.kernels.lasso.covariance import minimise
from rccm_prob.kernels.simd.linalg import copy
from rccm_prob.kernels.simd.workspace import LassoScratch

STATUSES = ("max_iter", "converged", "stalled", "empty_cluster", "breakdown")
RUNNING, CONVERGED, STALLED, EMPTY_CLUSTER, BREAKDOWN = range(len(STATUSES))
_EMPTY = 1e-8
_KEPT = 0.7


class Progress(NamedTuple):
    """What one call of `advance` hands to the next. The run stands at points[iteration % 2]."""

    iteration: int = 0
    remembered: int = 0
    score: Score = Score(0.0, 1.0, 0.0)


expect = chosen_by_type(lambda kind: expect_marginal if kind == types.none else expect_joint)
"""Steps 5 to 7: the responsibilities, the subjects' matrices, and the objective."""


@kernel
def advance(
    problem: Problem,
    points: tuple[Point, Point],
    progress: Progress,
    history: History,
    scratch: Scratch,
    tol: float,
    accelerate: bool,
    trace: Floats,
) -> tuple[int, Progress]:
    """Take one iteration for each row of `trace`, storing its objective and residual there.

    An iteration tries ever more cautious steps until one does not raise the objective. The first
    has no maximisation: it scores the second point's clusters, from the first point's subjects.
    """
    iteration, remembered, score = progress
    status, lassos = RUNNING, (scratch.lasso, scratch.single)
    for row in range(len(trace)):
        here, trial = points[iteration % 2], points[1 - iteration % 2]
        accuracy = _inner_tolerance(here.found, score.residual, tol) if accelerate else 1e-3 * tol
        # The objective's rounding error: it is a difference of terms that grow with λ2.
        terms = len(problem.scans.n) * len(problem.prior_precision)
        rounding = terms * (here.clusters.df[0] + problem.mean_n) + 0.2 * abs(score.objective)
        ceiling = score.objective + 1e-14 * rounding if iteration else math.inf
        new, accepted = score, False
        if accelerate and iteration:
            maximise(here.clusters, here.found, problem.lambda3, accuracy, history.plain, *lassos)
            remember(history, iteration, here.clusters, here.found, score, problem.mean_n)
            remembered += 1
            for leap in LEAPS:
                if propose(leap, history, iteration, remembered, problem, trial.clusters):
                    new = expect(here.subjects, problem, trial, accuracy, scratch)
                    accepted = -math.inf < new.objective <= ceiling
                    # A long step may drain a cluster that plain ECM would have filled.
                    for g in range(len(here.found.members)):
                        accepted &= trial.found.members[g] > _KEPT * here.found.members[g]
                    if accepted:
                        break
                remembered = min(remembered, 2)
        # The plain step can fail only if its lassos were too loose.
        for exactness in (accuracy, max(1e-3 * accuracy, 1e-13)):
            if accepted:
                break
            if iteration:
                maximise(
                    here.clusters, here.found, problem.lambda3, exactness, trial.clusters, *lassos
                )
            new = expect(here.subjects, problem, trial, exactness, scratch)
            accepted = -math.inf < new.objective <= ceiling
        if not accepted:
            status = STALLED if math.isfinite(new.objective) else BREAKDOWN
            break
        iteration, score = iteration + 1, new
        trace[row, 0], trace[row, 1] = score.objective, score.residual
        status = CONVERGED if score.residual <= tol else RUNNING
        for g in range(len(trial.found.members)):
            status = EMPTY_CLUSTER if trial.found.members[g] < _EMPTY else status
        if status != RUNNING:
            break
    return status, Progress(iteration, remembered, score)


@subroutine
def maximise(
    old: Clusters,
    found: Expectations,
    lambda3: float,
    tol: float,
    new: Clusters,
    lasso: LassoScratch | None,
    single: LassoScratch,
) -> None:
    """Step 3, the weights, and step 4, the cluster matrices. Only leaps move λ2."""
    n_subjects, new.df[0] = 0.0, old.df[0]
    for g in range(len(new.weight)):
        n_subjects += found.members[g]
    for g in range(len(new.weight)):
        new.weight[g] = found.members[g] / n_subjects
        copy(found.target[g] if lasso is None else old.precision[g], new.precision[g])
        if lasso is not None:  # Otherwise the lasso is not even compiled.
            minimise(found.target[g], lambda3 / found.stiffness[g], new.precision[g], tol, single)


@subroutine
def _inner_tolerance(found: Expectations, residual: float, tol: float) -> float:
    """Lassos need only be as exact as the next iterate will be, allowing for the boost."""
    shortfall = 1.0
    for g in range(len(found.members)):
        shortfall = min(shortfall, found.information[g] / found.stiffness[g])
    return max(shortfall * max(0.03 * min(residual, 0.3), 0.3 * tol), 1e-13)

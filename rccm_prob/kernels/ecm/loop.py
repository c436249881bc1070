"""The ECM loop of both estimators. Step numbers are those of the paper's algorithm."""

import math
from typing import NamedTuple

from numba import types

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import chosen_by_type, kernel, subroutine
from rccm_prob.kernels.ecm.acceleration import EXTRAPOLATIONS, History, propose, remember
from rccm_prob.kernels.ecm.joint import expect_joint
from rccm_prob.kernels.ecm.marginal import expect_marginal
from rccm_prob.kernels.ecm.mixture import invert_clusters
from rccm_prob.kernels.ecm.state import Clusters, Expectations, Point, Problem, Score, Scratch
from rccm_prob.kernels.lasso.covariance import minimise
from rccm_prob.kernels.simd.linalg import copy
from rccm_prob.kernels.simd.workspace import LassoScratch

STATUSES = ("max_iter", "converged", "stalled", "empty_cluster", "breakdown", "waiting")
RUNNING, CONVERGED, STALLED, EMPTY_CLUSTER, BREAKDOWN, WAITING = range(len(STATUSES))
_EMPTY = 1e-8
_KEPT = 0.7
_JUMP = 0.9
_PLAIN, _EXACT = len(EXTRAPOLATIONS), len(EXTRAPOLATIONS) + 1
"""The attempts after those. The plain step can fail only if its lassos were too loose."""


class Progress(NamedTuple):
    """What one call of `advance` hands to the next. The run stands at points[iteration % 2]."""

    iteration: int = 0
    remembered: int = 0
    score: Score = Score(0.0, 1.0, 0.0)
    attempt: int = _PLAIN
    waiting: bool = False
    """Whether the other point awaits the caller's `sweep`."""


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
    iteration, remembered, score, attempt, waiting = progress
    status, first = RUNNING, iteration
    while status == RUNNING and iteration < first + len(trace):
        here, trial = points[iteration % 2], points[1 - iteration % 2]
        accuracy = _inner_tolerance(here.found, score.residual, tol) if accelerate else 1e-3 * tol
        accuracy = max(1e-3 * accuracy, 1e-13) if attempt == _EXACT else accuracy
        valid = True
        if not waiting:
            if iteration and (attempt == 0 or attempt >= _PLAIN):
                plain = trial.clusters if attempt else history.plain
                lassos = scratch.lasso, scratch.single
                maximise(here.clusters, here.found, problem.lambda3, accuracy, plain, *lassos)
            if attempt == 0:
                remember(history, iteration, here.clusters, here.found, score, problem.mean_n)
                remembered += 1
            if attempt < _PLAIN:
                kind = EXTRAPOLATIONS[attempt]
                valid = propose(kind, history, iteration, remembered, problem, trial.clusters)
            precision, covariance = trial.clusters.precision, trial.found.covariance
            valid = valid and invert_clusters(precision, covariance, scratch.log_det)
            if valid and problem.swept_outside:
                return WAITING, Progress(iteration, remembered, score, attempt, True)
        waiting, new = False, Score(math.nan, math.nan, 0.0)
        if valid:
            new = expect(here.subjects, problem, trial, accuracy, scratch)
        ceiling = _ceiling(problem, here.clusters, score) if iteration else math.inf
        if -math.inf < new.objective <= ceiling and (
            attempt >= _PLAIN or _keeps_clusters(trial.found.members, here.found.members)
        ):
            trace[iteration - first, 0], trace[iteration - first, 1] = new.objective, new.residual
            iteration, score, attempt = iteration + 1, new, 0 if accelerate else _PLAIN
            if _anyone_jumped(trial.found.responsibility, here.found.responsibility):
                remembered = 0
            status = CONVERGED if score.residual <= tol else RUNNING
            for members in trial.found.members:
                status = EMPTY_CLUSTER if members < _EMPTY else status
        elif attempt == _EXACT:
            status = STALLED if math.isfinite(new.objective) else BREAKDOWN
        else:
            attempt, remembered = attempt + 1, min(remembered, 2)
    return status, Progress(iteration, remembered, score, attempt, False)


@subroutine
def _ceiling(problem: Problem, clusters: Clusters, score: Score) -> float:
    """The objective plus its rounding error: it is a difference of terms that grow with λ2."""
    terms = len(problem.scans.n) * len(problem.prior_precision)
    rounding = terms * (clusters.df[0] + problem.mean_n) + 0.2 * abs(score.objective)
    return score.objective + 1e-14 * rounding


@subroutine
def _keeps_clusters(after: Floats, before: Floats) -> bool:
    """A long step may drain a cluster that plain ECM would have filled."""
    kept = True
    for g in range(len(after)):
        kept &= after[g] > _KEPT * before[g]
    return kept


@subroutine
def _anyone_jumped(after: Floats, before: Floats) -> bool:
    """Once a subject has changed cluster outright, earlier steps mislead the next extrapolation."""
    jumped = False
    for g in range(len(after)):
        for k in range(after.shape[1]):
            jumped |= after[g, k] - before[g, k] > _JUMP
    return jumped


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
    """Step 3, the weights, and step 4, the cluster matrices. Only extrapolations move λ2."""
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

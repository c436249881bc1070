"""The ECM loop of both estimators."""

import math
from typing import NamedTuple

from rccm_prob.arrays import Floats, Ints
from rccm_prob.kernels.compile import inlined, kernel, subroutine
from rccm_prob.kernels.ecm.acceleration import History, mix, remember, stride, unpack
from rccm_prob.kernels.ecm.joint import evaluate_joint
from rccm_prob.kernels.ecm.marginal import evaluate_marginal
from rccm_prob.kernels.ecm.state import (
    COUNT,
    DF,
    INFORMATION,
    OBJECTIVE,
    RESIDUAL,
    STIFFNESS,
    JointScratch,
    MarginalScratch,
    Point,
    Problem,
)
from rccm_prob.kernels.lasso.covariance import minimise
from rccm_prob.kernels.simd.linalg import copy
from rccm_prob.kernels.simd.workspace import LassoScratch

RUNNING, CONVERGED, STALLED, EMPTY_CLUSTER, BREAKDOWN = range(5)
CURRENT, ITERATION, REMEMBERED, EVALUATIONS = range(4)
"""Positions in `Run.counters`."""

_EMPTY = 1e-8
_KEPT = 0.7
_MOMENTUM_FACTOR = 1.5
_SHORT_REACH = 0.3
_MIXED, _MOMENTUM, _STRETCHED, _SHORT, _PLAIN, _EXACT = range(6)


class Run(NamedTuple):
    """What a start carries from one call of `advance` to the next."""

    counters: Ints
    plain: Floats
    """Where the cluster step leads from the current point."""
    history: History


@kernel
def advance(
    joint: JointScratch | None,
    marginal: MarginalScratch | None,
    problem: Problem,
    points: tuple[Point, Point],
    run: Run,
    lasso: LassoScratch | None,
    single: LassoScratch,
    tol: float,
    accelerate: bool,
    trace: Floats,
) -> int:
    """Take one iteration for each row of `trace`, storing its objective and residual there.

    Each iteration tries ever more cautious steps until one does not raise the objective. A
    current point with an infinite objective is a first guess, which is evaluated as it stands.
    The estimator that is not wanted has None for scratch, as has `lasso` if there is no lasso,
    and that code is then not compiled.
    """
    counters = run.counters
    for row in range(len(trace)):
        here, trial = points[counters[CURRENT]], points[1 - counters[CURRENT]]
        guess = here.scalars[OBJECTIVE] == math.inf
        ceiling = here.scalars[OBJECTIVE] + _rounding(problem, here)
        accepted = False
        first = _MIXED if accelerate and not guess else _PLAIN
        for attempt in range(first, _EXACT + 1):
            accuracy = _inner_tolerance(here, tol) if accelerate else 1e-3 * tol
            if attempt == _EXACT:
                accuracy = max(1e-3 * accuracy, 1e-13)
            if attempt in (first, _EXACT):
                for g in range(len(here.weight)):
                    # Without subjects yet, the cluster step has nothing to go on.
                    stays = here.clusters[COUNT, g] == 0
                    copy(
                        here.precision[g] if stays or lasso is not None else here.target[g],
                        run.plain[g],
                    )
                    if lasso is not None and not stays:
                        penalty = problem.lambda3 / here.clusters[STIFFNESS, g]
                        minimise(here.target[g], penalty, run.plain[g], accuracy, single)
            if _propose(attempt, problem, here, trial, run, single.blocks):
                if joint is not None:
                    evaluate_joint(joint, problem, trial, here.subjects, accuracy, lasso, single)
                if marginal is not None:
                    evaluate_marginal(marginal, problem, trial, single.blocks)
                counters[EVALUATIONS] += 1
                accepted = -math.inf < trial.scalars[OBJECTIVE] <= ceiling
                # A long step may drain a cluster that plain ECM would have filled.
                for g in range(len(trial.weight) if attempt < _PLAIN else 0):
                    accepted &= trial.clusters[COUNT, g] > _KEPT * here.clusters[COUNT, g]
                if accepted:
                    break
        if not accepted:
            return STALLED if math.isfinite(trial.scalars[OBJECTIVE] + ceiling) else BREAKDOWN
        counters[CURRENT] = 1 - counters[CURRENT]
        counters[ITERATION] += 1
        trace[row, 0], trace[row, 1] = trial.scalars[OBJECTIVE], trial.scalars[RESIDUAL]
        for g in range(len(trial.weight)):
            if trial.clusters[COUNT, g] < _EMPTY:
                return EMPTY_CLUSTER
        if trial.scalars[RESIDUAL] <= tol:
            return CONVERGED
    return RUNNING


@subroutine
def _rounding(problem: Problem, here: Point) -> float:
    """The objective's rounding error: it is a difference of terms that grow with λ2."""
    size = len(problem.n) * here.precision.shape[1] * (here.scalars[DF] + problem.mean_n)
    return 1e-14 * size + 2e-15 * abs(here.scalars[OBJECTIVE])


@subroutine
def _inner_tolerance(here: Point, tol: float) -> float:
    """Lassos need only be as exact as the next iterate will be, allowing for the boost."""
    shortfall = 1.0
    for g in range(len(here.weight)):
        shortfall = min(shortfall, here.clusters[INFORMATION, g] / here.clusters[STIFFNESS, g])
    return max(shortfall * max(0.03 * min(here.scalars[RESIDUAL], 0.3), 0.3 * tol), 1e-13)


@inlined
def _propose(
    attempt: int, problem: Problem, here: Point, trial: Point, run: Run, spare: Floats
) -> bool:
    """Set the trial's cluster parameters; False if this kind of step is not to be had."""
    counters, history, n_clusters = run.counters, run.history, len(here.weight)
    if attempt >= _PLAIN:
        total = 0.0
        for g in range(n_clusters):
            total += here.clusters[COUNT, g]
        for g in range(n_clusters):
            copy(run.plain[g], trial.precision[g])
            trial.weight[g] = here.clusters[COUNT, g] / total if total > 0 else here.weight[g]
        trial.scalars[DF] = here.scalars[DF]
        return True
    depth = len(history.positions)
    slot = counters[ITERATION] % depth
    if attempt == _MIXED:
        remember(history, slot, problem, here, run.plain, spare)
        counters[REMEMBERED] = min(counters[REMEMBERED] + 1, depth)
        possible = counters[REMEMBERED] > 1 and mix(history, slot, counters[REMEMBERED] - 1)
    else:
        momentum = _MOMENTUM_FACTOR if attempt == _MOMENTUM else 0.0
        reach = _SHORT_REACH if attempt == _SHORT else 1.0
        possible = (momentum == 0 or counters[REMEMBERED] > 1) and stride(
            history, slot, reach, momentum
        )
        counters[REMEMBERED] = min(counters[REMEMBERED], 2)
    return possible and unpack(history.proposal, problem, run.plain, trial)

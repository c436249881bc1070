"""Longer steps than plain ECM takes, which contracts at only about λ2 / (λ2 + n).

The cluster step is stretched, entry by entry, by the expected shortfall (`Point.boost`), and
Anderson mixing of the last few steps corrects the rest. On a plateau, where mixing heads back
to the saddle, momentum takes over. None of these moves a fixed point, and the loop keeps a
proposal only if it lowers the objective.
"""

from typing import NamedTuple

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.ecm.marginal import from_spread, to_spread
from rccm_prob.kernels.ecm.state import COUNT, DF, DF_STEP, Point, Problem
from rccm_prob.kernels.simd.lanes import get, put
from rccm_prob.kernels.simd.lapack import LOWER, dpotrf, dpotrs
from rccm_prob.kernels.simd.linalg import sandwich


class History(NamedTuple):
    """Rings of flattened parameters: upper triangles, then weights, then the spread."""

    positions: Floats
    steps: Floats
    duals: Floats
    """Steps times the Fisher metric, W Δ W, which makes the mixing blind to conditioning."""
    proposal: Floats
    gram: Floats
    """Its last row is for the mixing coefficients."""


@subroutine
def remember(
    history: History, slot: int, problem: Problem, here: Point, plain: Floats, spare: Floats
) -> None:
    """Store the current parameters and their stretched step toward the matrices `plain`."""
    position, step, dual = history.positions[slot], history.steps[slot], history.duals[slot]
    n_clusters, p, _ = plain.shape
    change = spare[0]
    at, n_subjects = 0, 0.0
    for g in range(n_clusters):
        n_subjects += get(here.clusters, COUNT, g)
        first = at
        for i in range(p):
            for j in range(i, p):
                put(position, at, get(here.precision, g, i, j))
                stretch = get(here.boost, g, i, j) if get(plain, g, i, j) != 0 else 1.0
                put(step, at, stretch * (get(plain, g, i, j) - get(position, at)))
                put(change, i, j, get(step, at))
                put(change, j, i, get(step, at))
                at += 1
        sandwich(change, here.covariance[g], spare[1])
        for i in range(p):
            for j in range(i, p):
                put(dual, first, get(change, i, j) * (0.5 if i == j else 1.0))
                first += 1
    for g in range(n_clusters):
        put(position, at, get(here.weight, g))
        put(step, at, get(here.clusters, COUNT, g) / n_subjects - get(position, at))
        put(dual, at, get(step, at))
        at += 1
    put(position, at, to_spread(get(here.scalars, DF), problem.mean_n))
    put(step, at, get(here.scalars, DF_STEP))
    put(dual, at, p * get(step, at))


@subroutine
def mix(history: History, slot: int, n_earlier: int) -> bool:
    """Propose Anderson's combination; False if it leads back against the step."""
    depth, size = history.positions.shape
    positions, steps, duals = history.positions, history.steps, history.duals
    proposal, gram, weights = history.proposal, history.gram, history.gram[depth]
    for a in range(n_earlier):
        one = _before(slot, a + 1, depth)
        for b in range(a, n_earlier):
            other, total = _before(slot, b + 1, depth), 0.0
            for at in range(size):
                turn = get(steps, slot, at) - get(steps, other, at)
                total += (get(duals, slot, at) - get(duals, one, at)) * turn
            put(gram, a, b, total * (1 + 1e-8 if a == b else 1.0))
        total = 0.0
        for at in range(size):
            total += (get(duals, slot, at) - get(duals, one, at)) * get(steps, slot, at)
        put(weights, a, total)
    # The newest steps come first, so those before a failed pivot are still factorised.
    failed = dpotrf(LOWER, n_earlier, gram, depth)
    n_mixed = failed - 1 if failed > 0 else n_earlier
    if n_mixed == 0:
        return False
    dpotrs(LOWER, n_mixed, 1, gram, depth, weights, depth)
    for at in range(size):
        put(proposal, at, get(steps, slot, at))
    for a in range(n_mixed):
        one, weight = _before(slot, a + 1, depth), get(weights, a)
        for at in range(size):
            moved = get(positions, slot, at) - get(positions, one, at)
            turn = get(steps, slot, at) - get(steps, one, at)
            put(proposal, at, get(proposal, at) - weight * (moved + turn))
    progress = 0.0
    for at in range(size):
        progress += get(proposal, at) * get(duals, slot, at)
        put(proposal, at, get(proposal, at) + get(positions, slot, at))
    return progress > 0


@subroutine
def stride(history: History, slot: int, reach: float, momentum: float) -> bool:
    """Propose `reach` times the step plus `momentum` times the last move, if they agree."""
    positions, progress = history.positions, 0.0
    last = _before(slot, 1, len(positions)) if momentum else slot
    for at in range(len(history.proposal)):
        moved = get(positions, slot, at) - get(positions, last, at)
        progress += moved * get(history.duals, slot, at)
        step = reach * get(history.steps, slot, at) + momentum * moved
        put(history.proposal, at, get(positions, slot, at) + step)
    return progress >= 0


@subroutine
def _before(slot: int, back: int, depth: int) -> int:
    return slot - back if slot >= back else slot - back + depth


@subroutine
def unpack(proposal: Floats, problem: Problem, plain: Floats, trial: Point) -> bool:
    """Make the proposal the trial's parameters; False if a weight is not positive."""
    n_clusters, p, _ = plain.shape
    at = 0
    for g in range(n_clusters):
        for i in range(p):
            for j in range(i, p):
                # Only the cluster lasso may open an edge or change its sign.
                shut = problem.lambda3 > 0 and get(proposal, at) * get(plain, g, i, j) <= 0
                put(trial.precision, g, i, j, 0.0 if shut else get(proposal, at))
                put(trial.precision, g, j, i, get(trial.precision, g, i, j))
                at += 1
    total = 0.0
    for g in range(n_clusters):
        if not proposal[at + g] > 0:
            return False
        total += proposal[at + g]
    for g in range(n_clusters):
        trial.weight[g] = proposal[at + g] / total
    spread = proposal[at + n_clusters]
    trial.scalars[DF] = from_spread(spread, problem.df_low, problem.df_high, problem.mean_n)
    return True

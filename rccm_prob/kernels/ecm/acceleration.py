"""Longer steps than plain ECM takes, which contracts at only about λ2 / (λ2 + n).

The cluster step is stretched to a scoring step (`Expectations.boost` and `offset`), and Anderson
mixing of the last few steps corrects the rest. On a plateau, where mixing heads back to the
saddle, momentum takes over. None of these moves a fixed point.
"""

from typing import NamedTuple

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.ecm.scoring import from_spread, to_spread
from rccm_prob.kernels.ecm.state import Clusters, Expectations, Problem, Score
from rccm_prob.kernels.simd.lanes import get, put
from rccm_prob.kernels.simd.lapack import LOWER, dpotrf, dpotrs
from rccm_prob.kernels.simd.linalg import sandwich


class Extrapolation(NamedTuple):
    """Anderson's combination, or `length` times the step plus `momentum` times the last move."""

    mixed: bool = False
    length: float = 1.0
    momentum: float = 0.0


EXTRAPOLATIONS = (
    Extrapolation(mixed=True),
    Extrapolation(momentum=1.5),
    Extrapolation(),
    Extrapolation(length=0.3),
)


class History(NamedTuple):
    """Rings of flattened parameters: upper triangles, then weights, then the spread."""

    positions: Floats
    steps: Floats
    duals: Floats
    """Steps times the Fisher metric, W Δ W, which makes the mixing blind to conditioning."""
    proposal: Floats
    gram: Floats
    """Its last row is for the mixing coefficients."""
    plain: Clusters
    """Where the plain step leads from the newest position."""
    spare: Floats


@subroutine
def remember(
    history: History, iteration: int, here: Clusters, found: Expectations, score: Score, n: float
) -> None:
    """Store the current parameters and their stretched step; `n` is the mean sample size."""
    slot, plain, change = iteration % len(history.steps), history.plain.precision, history.spare[0]
    position, step, dual = history.positions[slot], history.steps[slot], history.duals[slot]
    (n_clusters, p, _), at = plain.shape, 0
    for g in range(n_clusters):
        first = at
        for i in range(p):
            for j in range(i, p):
                put(position, at, get(here.precision, g, i, j))
                move = get(plain, g, i, j) - get(position, at)
                if get(plain, g, i, j) != 0:
                    move = get(found.boost, g, i, j) * move + get(found.offset, g, i, j)
                put(step, at, move)
                put(change, i, j, get(step, at))
                put(change, j, i, get(step, at))
                at += 1
        sandwich(change, found.covariance[g], history.spare[1])
        for i in range(p):
            for j in range(i, p):
                put(dual, first, get(change, i, j) * (0.5 if i == j else 1.0))
                first += 1
    for g in range(n_clusters):
        put(position, at, get(here.weight, g))
        put(step, at, get(history.plain.weight, g) - get(position, at))
        put(dual, at, get(step, at))
        at += 1
    put(position, at, to_spread(here.df[0], n))
    put(step, at, score.spread_step)
    put(dual, at, p * get(step, at))


@subroutine
def propose(
    kind: Extrapolation,
    history: History,
    iteration: int,
    remembered: int,
    problem: Problem,
    trial: Clusters,
) -> bool:
    """Set the trial's parameters; False if this kind of extrapolation is not to be had."""
    slot, n_earlier = iteration % len(history.steps), min(remembered, len(history.steps)) - 1
    if n_earlier == 0 and (kind.mixed or kind.momentum > 0):
        return False
    possible = _mix(history, slot, n_earlier) if kind.mixed else _stride(history, slot, kind)
    return possible and _unpack(history.proposal, problem, history.plain.precision, trial)


@subroutine
def _mix(history: History, slot: int, n_earlier: int) -> bool:
    """Propose Anderson's combination; False if it leads back against the step."""
    depth, size = history.positions.shape
    positions, steps, duals = history.positions, history.steps, history.duals
    proposal, gram, weights = history.proposal, history.gram, history.gram[depth]
    for a in range(n_earlier):
        one = (slot - a - 1) % depth
        for b in range(a, n_earlier):
            other, total = (slot - b - 1) % depth, 0.0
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
        one, weight = (slot - a - 1) % depth, get(weights, a)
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
def _stride(history: History, slot: int, kind: Extrapolation) -> bool:
    """False if the last move and the step disagree."""
    positions, progress = history.positions, 0.0
    last = (slot - 1) % len(positions) if kind.momentum else slot
    for at in range(len(history.proposal)):
        moved = get(positions, slot, at) - get(positions, last, at)
        progress += moved * get(history.duals, slot, at)
        step = kind.length * get(history.steps, slot, at) + kind.momentum * moved
        put(history.proposal, at, get(positions, slot, at) + step)
    return progress >= 0


@subroutine
def _unpack(proposal: Floats, problem: Problem, plain: Floats, trial: Clusters) -> bool:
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
    trial.df[0] = from_spread(spread, problem.df_low, problem.df_high, problem.mean_n)
    return True

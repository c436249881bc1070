"""Longer steps than plain ECM takes, which contracts at only about λ2 / (λ2 + n).

The cluster step is stretched, entry by entry, by the expected shortfall (`Point.boost`), and
Anderson mixing of the last few steps corrects the rest. Neither moves a fixed point, and the
loop keeps a proposal only if it lowers the objective.
"""

from typing import NamedTuple

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import subroutine
from rccm_prob.kernels.lanes import get, put
from rccm_prob.kernels.lapack import LOWER, dpotrf, dpotrs
from rccm_prob.kernels.marginal import from_spread, to_spread
from rccm_prob.kernels.state import COUNT, DF, DF_STEP, Point, Problem


class History(NamedTuple):
    """Rings of flattened parameters: upper triangles, then weights, then the spread."""

    positions: Floats
    steps: Floats
    vectors: Floats
    """Rows: the boost, the squared metric, and the proposal."""
    gram: Floats
    """Its last row is for the mixing coefficients."""


@subroutine
def remember(history: History, slot: int, problem: Problem, here: Point, plain: Floats) -> None:
    """Store the current parameters and their plain step, which leads to the matrices `plain`."""
    position, step = history.positions[slot], history.steps[slot]
    boost, metric = history.vectors[0], history.vectors[1]
    n_clusters, p, _ = plain.shape
    at, n_subjects = 0, 0.0
    for g in range(n_clusters):
        n_subjects += here.clusters[COUNT, g]
        for i in range(p):
            for j in range(i, p):
                put(position, at, get(here.precision, g, i, j))
                put(step, at, get(plain, g, i, j) - get(position, at))
                put(boost, at, get(here.boost, g, i, j))
                scale = get(here.covariance, g, i, i) * get(here.covariance, g, j, j)
                put(metric, at, scale * get(boost, at) ** 2)
                at += 1
    for g in range(n_clusters):
        position[at], step[at] = (
            here.weight[g],
            here.clusters[COUNT, g] / n_subjects - here.weight[g],
        )
        boost[at] = metric[at] = 1.0
        at += 1
    position[at], step[at] = to_spread(here.scalars[DF], problem.mean_n), here.scalars[DF_STEP]
    boost[at], metric[at] = 1.0, p


@subroutine
def extrapolate(history: History, slot: int, n_earlier: int, reach: float) -> None:
    """Propose `reach` times the boosted step, mixed with `n_earlier` earlier ones."""
    depth, size = history.positions.shape
    positions, steps, gram = history.positions, history.steps, history.gram
    boost, metric, proposal = history.vectors[0], history.vectors[1], history.vectors[2]
    mix = gram[depth]
    for a in range(n_earlier):
        one = (slot - 1 - a + depth) % depth
        for b in range(a, n_earlier + 1):
            # The last pass pairs the difference with the step itself: the right-hand side.
            other, keep = (slot - 1 - b + depth) % depth, 1.0
            if b == n_earlier:
                other, keep = slot, 0.0
            total = 0.0
            for at in range(size):
                now = get(steps, slot, at)
                total += (
                    get(metric, at)
                    * (now - get(steps, one, at))
                    * (now - keep * get(steps, other, at))
                )
            gram[a, b] = total
        mix[a] = gram[a, n_earlier]
        gram[a, a] *= 1 + 1e-10
    if n_earlier > 0 and dpotrf(LOWER, n_earlier, gram, depth) == 0:
        dpotrs(LOWER, n_earlier, 1, gram, depth, mix, depth)
    else:
        n_earlier = 0
    for at in range(size):
        put(proposal, at, get(positions, slot, at) + reach * get(boost, at) * get(steps, slot, at))
    for a in range(n_earlier):
        one = (slot - 1 - a + depth) % depth
        for at in range(size):
            moved = get(positions, slot, at) - get(positions, one, at)
            turned = get(steps, slot, at) - get(steps, one, at)
            put(
                proposal, at, get(proposal, at) - mix[a] * (moved + reach * get(boost, at) * turned)
            )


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

"""The best cut in two, in each of several views.

Once the scores are whitened, EM for two clusters with a shared covariance is a regression of the
memberships on the scores. It costs so little that many directions can be followed in every view.
Nobody counts toward their own position, which frees a trial from a poor beginning.
"""

from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Bools, Floats
from rccm_prob.kernels.pursuit import WORK_ROWS, pursue
from rccm_prob.parallel import stop_if_abandoned
from rccm_prob.subtypes.mixture import ridge_basis


def smallest_cluster(count: int) -> float:
    """A cluster with fewer members is a few outliers, not a group."""
    return max(3.0, count**0.5 / 2, 0.02 * count)


class Split(NamedTuple):
    """They compare by how nearly both sides are large enough, and then by `gain`."""

    smaller_side: float
    gain: float
    """The log-likelihood ratio of two clusters against one."""
    view: int
    taken: Bools


def best_split(
    scores: Floats,
    design: Floats,
    spread: Floats,
    fewest: float,
    gated: bool = False,
    rng: np.random.Generator | None = None,
) -> Split:
    """Cut the people in two, in the best view of `scores` (view, component, person).

    Trials start as even cuts along each component, and as small groups about the people who lie
    furthest out; with `rng`, as even cuts toward random people in their place. If `gated`, a
    side's share may follow the covariates.
    """
    stop_if_abandoned()
    (n_views, size, count), weight = scores.shape, 1 / spread
    columns = np.column_stack([np.ones(count), design[:, design.any(axis=0)]]) * weight[:, None]
    known, _ = ridge_basis(columns, np.sign(np.arange(columns.shape[1])))
    ranks = np.empty((0, count)) if rng is None else rng.random((n_views, count))
    work, root = np.empty((WORK_ROWS + size, count)), np.empty((size, size))
    weighted = np.multiply(scores, weight, order="C")
    smaller, gain, view = pursue(weighted, known, weight, gated, ranks, fewest, work, root)
    return Split(smaller, gain, view, work[-1] > 0.5)

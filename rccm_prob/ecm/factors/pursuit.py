"""Starting labels from a search for gaps among the factor scores.

Once the scores are whitened, EM for two clusters with a shared covariance is a regression of the
memberships on the scores. It costs so little that dozens of directions can be followed at once.
"""

import numpy as np
from scipy.special import expit, logit, rel_entr

from rccm_prob.arrays import Bools, Floats, Ints
from rccm_prob.distributions.scores import Scored

_DIRECTIONS = 40
_GATING = 0.85
"""In every other start, a cluster's share follows the covariates by this much."""
_LEFT_OUT_STEPS, _PLAIN_STEPS = 12, 4
_SMALLEST_SHARE = 0.02
_ENTRIES_AT_ONCE = 2**14
"""Persons × trials, so that temporaries stay small."""


def smallest_cluster(n_persons: int) -> float:
    """A cluster with fewer members is a few outliers, not a group."""
    return max(3.0, _SMALLEST_SHARE * n_persons)


def pursue_gaps(people: Scored, n_clusters: int, rng: np.random.Generator, number: int = 0) -> Ints:
    """Split one cluster after another, each time across the clearest gap that is found.

    The start's `number` varies the search: the first two also try every component.
    """
    labels = np.zeros(len(people.scores), np.int64)
    for count in range(1, n_clusters):
        labels[best_split(people, labels, rng, number < 2, _GATING * (number % 2))] = count
    return labels


def best_split(
    people: Scored,
    labels: Ints,
    rng: np.random.Generator,
    along_components: bool = False,
    gating: float = 0.0,
) -> np.ndarray:
    """Which people to take out of one of the clusters. Each trial starts toward one person."""
    n_persons, n_factors = people.scores.shape
    members = labels[:, None] == np.arange(labels.max() + 1)
    known = orthonormal(np.hstack([members, people.design]))
    residual = people.scores - known @ (known.T @ people.scores)
    residual /= people.spread[:, None]
    residual -= known @ (known.T @ residual)
    basis = orthonormal(residual)
    n_whitened = basis.shape[1]

    seeds = rng.permutation(n_persons)[: _DIRECTIONS * members.shape[1]]
    # Each trial is a direction among the scores, within one cluster.
    cloud, directions = np.hstack([basis, residual]), np.zeros((len(seeds), n_whitened + n_factors))
    directions[1::2, :n_whitened] = basis[seeds[1::2]]
    directions[::2, n_whitened:] = residual[seeds[::2]]
    clusters = labels[seeds]
    # Half of the trials begin with a small group, and half with an even cut.
    shares = np.where(np.arange(len(seeds)) % 4 < 2, 0.2, 0.5)
    if along_components:
        axes = np.eye(n_factors, cloud.shape[1], n_whitened)
        directions = np.vstack([directions, np.tile(axes, (members.shape[1], 1))])
        clusters = np.r_[clusters, np.repeat(np.arange(members.shape[1]), n_factors)]
        shares = np.r_[shares, np.full(len(clusters) - len(shares), 0.5)]

    inside, gain = members[:, clusters], np.empty(len(clusters))
    begun, taken = np.empty((2, *inside.shape), bool)
    for some in np.array_split(np.arange(len(clusters)), inside.size // _ENTRIES_AT_ONCE + 1):
        begun[:, some] = _furthest(cloud @ directions[some].T, inside[:, some], shares[some])
        split, gain[some] = follow(begun[:, some], inside[:, some], known, basis, gating)
        taken[:, some] = (split > 0.5) & inside[:, some]
    smaller = np.minimum(taken.sum(axis=0), (inside & ~taken).sum(axis=0))
    if smaller.max() == 0:
        taken, smaller = begun, np.minimum(begun.sum(axis=0), (inside & ~begun).sum(axis=0))
    return taken[:, np.lexsort((-gain, -np.minimum(smaller, smallest_cluster(n_persons))))[0]]


def _furthest(along: Floats, inside: Bools, shares: Floats) -> Bools:
    """(person, trial): that share of those inside who lie furthest along."""
    ordered = np.sort(np.where(inside, along, -np.inf), axis=0)
    last = len(along) - np.ceil(shares * inside.sum(axis=0)).astype(int)
    return inside & (along >= ordered[last, np.arange(len(last))])


def orthonormal(columns: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-8 * sizes[0]]


def follow(
    begun: np.ndarray, inside: np.ndarray, known: Floats, basis: Floats, gating: float = 0.0
) -> tuple[Floats, Floats]:
    """Run EM from each column of `begun`; return the memberships and twice the log-likelihood gain.

    `known` spans the covariates and the clusters so far, and `basis` the scores beside them. At
    first nobody counts toward their own score, which frees a trial from a poor beginning.
    """
    n_persons, size = len(basis), inside.sum(axis=0)
    leverage = (basis**2).sum(axis=1, keepdims=True)
    split, mask = begun.astype(np.float64), inside.astype(np.float64)
    for step in range(_LEFT_OUT_STEPS + _PLAIN_STEPS + 1):
        share = (split.sum(axis=0) / size).clip(1e-6, 1 - 1e-6)
        by_known, by_scores = known.T @ split, basis.T @ split
        scatter = np.maximum(split.sum(axis=0) - (by_known**2).sum(axis=0), 1e-9)
        explained = np.minimum((by_scores**2).sum(axis=0) / scatter, 1 - 1e-6)
        expected, score = known @ by_known, basis @ by_scores
        prior = (share + gating * (expected - share)).clip(1e-2 * share, 1 - 1e-2 * (1 - share))
        if step == _LEFT_OUT_STEPS + _PLAIN_STEPS:
            break
        if step < _LEFT_OUT_STEPS:
            score -= leverage * (split - expected)
        score += explained * (expected - 0.5)
        split = mask * expit(score * (n_persons / scatter / (1 - explained)) + logit(prior))
    surprise = (mask * (rel_entr(split, prior) + rel_entr(1 - split, 1 - prior))).sum(axis=0)
    return split, -2 * surprise - n_persons * np.log1p(-explained)

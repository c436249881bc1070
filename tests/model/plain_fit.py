"""From docs/model.md alone: held-out people, the verdict, factors and the default fit.

It covers standardised scans of five or more ROIs, one a person, of 20 to 500 people. Networks,
and so the marginal ECM's last word, need a cohort without covariates or factors.
"""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm

from tests.model.plain_networks import networks
from tests.model.plain_search import embed, evidence_ridge, search, smallest_cluster

GRID, NEEDED = np.linspace(-2, 2, 17), norm.isf(0.05)


def kernels(positions):
    return np.exp(-(((positions[:, None] - GRID) / 0.25) ** 2) / 2)


def z_scores(d, weights=1):
    return (weights * d).sum(axis=0) / np.sqrt((weights * d**2).sum(axis=0) + 1e-9)


def deepest(positions, weights=1):
    """The largest z, its middle point and its two sides."""
    counts, found = kernels(positions), []
    for middle in np.flatnonzero(abs(GRID) <= 0.5):
        z = z_scores(counts - counts[:, [middle]], weights)
        sides = [z[: middle - 1].argmax(), middle + 2 + z[middle + 2 :].argmax()]
        found.append((z[sides].min(), [middle], sides))
    return max(found, key=lambda points: points[0])


def normal_z(separation, sizes):
    """Of two normal groups, each as 200 quantiles."""
    noise = norm.ppf((np.arange(200) + 0.5) / 200) * 2 / max(separation, 1)
    return deepest(np.r_[noise - 1, noise + 1], np.repeat(sizes / 200, 200)[:, None])[0]


def separation(low, high):
    if not (len(low) and len(high)):
        return 0
    squares = len(low) * low.var() + len(high) * high.var()
    return max(high.mean() - low.mean(), 0) / np.sqrt(squares / (len(low) + len(high) - 2) + 1e-12)


def overlap(labels, fold):
    """(fit's cluster, fold's cluster): the training people whom they share."""
    members = np.eye(len(fold.means))
    return members[labels[~fold.out]].T @ members[fold.shares[~fold.out].argmax(axis=1)]


def gap(g, h, labels, folds):
    """What the held-out people show between two clusters."""
    pair, sizes = np.isin(labels, (g, h)), np.array([sum(labels == g), sum(labels == h)])
    position, d, trained, votes = np.zeros(len(labels)), np.zeros((2, len(labels), 2)), [], []
    for fold in folds:
        shared, theirs = overlap(labels, fold), np.where(fold.out, -1, fold.shares.argmax(axis=1))
        lean = shared[h] / max(shared[h].sum(), 1) - shared[g] / max(shared[g].sum(), 1)
        low, high = ends = [lean.argmin(), lean.argmax()]
        half = (fold.means[high] - fold.means[low]) / 2
        direction = fold.inverse @ half / (half @ fold.inverse @ half + 1e-100)
        t = (fold.adjusted - fold.means[ends].mean(axis=0)) @ direction
        away = (fold.adjusted - t[:, None] * half)[:, None] - fold.means
        ours = [*ends, *np.flatnonzero(shared[g] + shared[h] >= shared.sum(axis=0) / 2)]
        inside = np.isin((away @ fold.inverse * away).sum(axis=2).argmin(axis=1), ours)
        _, middle, sides = deepest(t[inside & ~fold.out])
        counts, is_same = kernels(t[inside & fold.out]), np.ptp(lean) / 2 > 0.5
        d[int(is_same), inside & fold.out] = counts[:, sides] - counts[:, middle]
        position[fold.out] = t[fold.out]
        trained.append(separation(t[theirs == low], t[theirs == high]))
        votes.append(2 * inside[pair].sum() >= pair.sum())
    apart = separation(position[labels == g], position[labels == h])
    z = min(z_scores(d[1]).min(), np.inf if apart > 3 else 0) if np.mean(votes) >= 0.5 else np.inf
    lowest = z_scores(d[1] + d[0] * (normal_z(12**0.5, sizes) > NEEDED)).min()
    is_filled = lowest < min(normal_z(np.median(trained), sizes) - NEEDED, 0)
    excess = (apart - 3) / np.sqrt((1 / (sizes + 1e-9)).sum() + apart**2 / 2 / (sizes.sum() + 1e-9))
    return apart, z, excess, is_filled and normal_z(6, sizes) >= NEEDED


def judge(shares, folds, is_noise=False):
    labels, (count, n_clusters) = shares.argmax(axis=1), shares.shape
    large = np.flatnonzero(np.bincount(labels) >= smallest_cluster(count))
    z, clarity, filled = np.full((n_clusters, n_clusters), np.inf), 0, 0
    for g, h in combinations(large, 2):
        apart, own, excess, is_filled = gap(g, h, labels, folds)
        z[g, h] = z[h, g] = max(own, excess) if is_noise else own
        clarity, filled = clarity + apart + min(own, NEEDED), filled + is_filled
    for via in large:
        z = np.minimum(z, np.maximum.outer(z[via], z[via]))
    chained, z = z[np.ix_(large, large)], np.full_like(z, -np.inf)
    z[np.ix_(large, large)] = chained = np.where(chained == np.inf, 0, chained)
    n_groups = connected_components(chained <= NEEDED)[0]
    is_continuum = count >= 60 and filled >= max(len(large) - 1, 1)
    verdict = "groups" if n_groups > 1 else "continuum" if is_continuum else "too few"
    return SimpleNamespace(z=z, clarity=clarity, n_groups=n_groups, verdict=verdict, large=large)


def prominences(people, shares):
    left, used = evidence_ridge(shares, people.x, people.owner, people.features, people.c)
    rows = left @ people.unscaled / people.c[:, None]
    scores, roots, _ = np.linalg.svd(rows, full_matrices=False)
    fewer, more = sorted([len(rows) - used, people.n_edges])
    found = np.zeros(people.size)
    for k in range(people.size):
        later, count = roots[k + 1 :] ** 2, fewer - k - 1
        if count > k + 1 and (scores[:, k] ** 2).max() < 0.5:
            mean = later.sum() / count
            beta = max((later**2).sum() / count / mean**2 - 1, count / more)
            found[k] = (roots[k] ** 2 / mean - 1) / ((1 + beta**0.5) ** 2 - 1)
    return found


def calibrated(shares, folds, z):
    labels, held_out = shares.argmax(axis=1), np.empty_like(shares)
    for fold in folds:
        shared = overlap(labels, fold) + 1e-100
        held_out[fold.out] = fold.shares[fold.out] @ (shared / shared.sum(axis=0)).T
    own = np.arange(len(labels)), labels

    def tempered(divisor):
        softer = np.maximum(shares, 1e-300) ** (1 / divisor)
        return softer / softer.sum(axis=1, keepdims=True)

    def excess(divisor):
        return (tempered(divisor) - held_out)[own].sum()

    divisor = 1 if excess(1) < 1e-6 else 1e4 if excess(1e4) > 0 else brentq(excess, 1, 1e4)
    softer, moved = tempered(divisor), norm.cdf(-z) * shares.mean(axis=0)
    change = softer @ moved - softer * moved.sum(axis=1)
    lead, loss = softer[own][:, None] - softer, change - change[own][:, None]
    allowed = np.divide(lead, loss, out=np.ones_like(lead), where=loss > lead)
    return softer + allowed.min(axis=1, keepdims=True) * change


def fit(covariance, n, n_clusters, covariates=(), seed=0):
    """`covariates` are arrays: of floats for a number, and otherwise of levels."""
    people, families = embed(covariance, n, covariates, n_clusters), []
    fold = np.random.default_rng([seed, 0]).permutation(len(n)) % 10
    for local in (0, 1):
        model = search(people, local, n_clusters, fold >= 0, seed, n_starts=10)
        folds = [search(people, local, n_clusters, fold != k, seed) for k in range(10)]
        for k, without in enumerate(folds):
            without.out = fold == k
        families.append((model, folds, judge(model.shares, folds)))
    whole, rois = (family[2] for family in families)
    lead = (whole.n_groups == n_clusters) * n_clusters * (n_clusters - 1) / 2
    model, folds, _ = families[int(rois.clarity > whole.clarity + lead)]
    shares, prominence = model.shares, prominences(people, model.shares)
    n_factors = np.flatnonzero(prominence > 2.1).max(initial=-1) + 1
    found, memberships = judge(shares, folds, prominence.max() < 1.3), "scores"
    scans = covariance[people.order], n[people.order]
    if not (n_factors or covariates):
        if not model.rois:
            labels = np.eye(n_clusters)[shares.argmax(axis=1)]
            papers, found.precision, found.lambda2 = networks(*scans, labels, held=False)
            is_noise = prominences(people, papers).max() < 1.3
            last = judge(papers, folds, is_noise)
            if len(last.large) == n_clusters and (is_noise or last.n_groups == n_clusters):
                shares, memberships = papers, "matrices"
                vars(found).update(vars(last))
        if memberships == "scores":
            _, found.precision, found.lambda2 = networks(*scans, shares, held=True)
    back = np.argsort(people.order)
    found.label = shares.argmax(axis=1)[back]
    found.responsibility = calibrated(shares, folds, found.z)[back]
    found.rois, found.n_factors, found.memberships = model.rois, n_factors, memberships
    return found

"""The default fit's first module in plain NumPy, from docs/model.md alone.

It covers standardised scans without covariates, and two clusters.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, rel_entr, softmax
from scipy.stats import multivariate_normal, norm

GRID = np.arange(-2, 2.01, 0.25)


def spectral(function, matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * function(values) @ vectors.T


def leading(rows, count):
    return np.linalg.svd(rows, full_matrices=False)[2][:count].T


def views(covariance, n):
    """Each family's scores, the spread, and each person's residual length."""
    count, p, _ = covariance.shape
    whitener = spectral(lambda v: v**-0.5, np.average(covariance, 0, n))
    logs = []
    for whitened in whitener @ covariance @ whitener:
        a = np.trace(whitened) / p
        logs.append(spectral(np.log, 0.8 * whitened / a + 0.2 * np.eye(p)))
    logs -= np.mean(logs, axis=0)
    logs -= np.trace(logs, axis1=1, axis2=2)[:, None, None] / p * np.eye(p)
    logs *= np.sqrt(2 - np.eye(p))
    r = logs[:, *np.triu_indices(p)]
    length = np.linalg.norm(r, axis=1)
    whole = r @ leading(r / length[:, None], min(round(count**0.5), 20))
    capped = np.minimum(abs(whole), 6 * np.median(abs(whole[:, -1])))
    c = np.sqrt(length**2 - (whole**2 - capped**2).sum(axis=1))
    c /= np.median(c)
    return [[whole], [row @ leading(row / c[:, None], 4) for row in logs.swapaxes(0, 1)]], c, length


def trials(s, c):
    """Each trial's gain and memberships."""
    count, d = s.shape
    w = 1 / c
    centred = (s - np.average(s, 0, w**2)) * w[:, None]
    basis = centred @ np.linalg.inv(np.linalg.cholesky(centred.T @ centred)).T
    leverage = (basis**2).sum(axis=1)
    far = basis[np.argsort(-leverage)[: d * d // 4 + 1]]
    far /= np.linalg.norm(far, axis=1, keepdims=True)
    for side in np.c_[basis > 0, basis @ far.T > count**-0.5].T.astype(float):
        for step in range(13):
            share, mean = np.clip(side.mean(), 1e-6, 1 - 1e-6), np.average(side, weights=w**2)
            y = w * (side - mean)
            total = max(y @ y, 1e-9)
            explained = min(((y @ basis) ** 2).sum() / total, 1 - 1e-6)
            if step < 12:
                place = basis @ (y @ basis) - leverage * y + explained * w * (mean - 0.5)
                side = expit(logit(share) + count / total / (1 - explained) * w * place)
        surprise = (rel_entr(side, share) + rel_entr(1 - side, 1 - share)).sum()
        yield -count / 2 * np.log(1 - explained) - surprise, side > 0.5


def ecm(s, c, side):
    """The means, the scatter, and a function that gives anybody's memberships."""
    shares, noise = np.eye(2)[side.astype(int)], ((s / c[:, None]) ** 2).mean(axis=0).min()

    def memberships(s, c):
        scaled = [(s - mean) / c[:, None] for mean in means]
        densities = np.transpose([multivariate_normal(cov=scatter).logpdf(x) for x in scaled])
        return softmax(np.log(weights) + densities, axis=1)

    for _ in range(300):
        weighted, weights = shares / c[:, None] ** 2, (shares.sum(axis=0) + 0.5) / (len(s) + 1)
        means = weighted.T @ s / weighted.sum(axis=0)[:, None]
        squares = sum((s - m).T * own @ (s - m) for m, own in zip(means, weighted.T, strict=True))
        scatter = (squares + noise * np.eye(s.shape[1])) / (len(s) + 1)
        shares, last = memberships(s, c), shares
        if abs(shares - last).max() < 1e-7:
            break
    return means, scatter, memberships


def search(family, c, training):
    """Everybody's memberships and position, from the `training` people."""
    fewest = max(3, training.sum() ** 0.5 / 2, 0.02 * training.sum())
    found = [(*trial, s) for s in family for trial in trials(s[training], c[training])]
    _, side, s = max(found, key=lambda t: (min(t[1].sum(), (~t[1]).sum(), fewest), t[0]))
    means, scatter, memberships = ecm(s[training], c[training], side)
    half = (means[1] - means[0]) / 2
    direction = np.linalg.solve(scatter, half)
    return memberships(s, c), (s - means.mean(axis=0)) @ direction / (half @ direction)


def contrasts(positions, points):
    kernels = np.exp(-(((positions[:, None] - points) / 0.25) ** 2) / 2)
    return kernels[:, [0, 2]] - kernels[:, [1]]


def z_score(d):
    return (d.sum(axis=0) / np.sqrt((d**2).sum(axis=0) + 1e-9)).min()


def judge(family, c, fold):
    shares = search(family, c, fold >= 0)[0]
    shares = shares[:, np.argsort(-np.bincount(shares.argmax(axis=1)))]
    labels, held_out = shares.argmax(axis=1), np.empty_like(shares)
    position, d = np.empty(len(c)), np.zeros((len(c), 2))
    triples = [
        (left, middle, right)
        for middle in GRID[abs(GRID) <= 0.5]
        for left in GRID[middle - 0.5 >= GRID]
        for right in GRID[middle + 0.5 <= GRID]
    ]
    for out in fold == np.arange(10)[:, None]:
        own, t = search(family, c, ~out)
        overlap = np.eye(2)[labels[~out]].T @ np.eye(2)[own[~out].argmax(axis=1)]
        youden = np.trace(overlap / overlap.sum(axis=1, keepdims=True)) - 1
        t *= np.sign(youden)
        held_out[out], position[out] = own[out] @ (overlap / overlap.sum(axis=0)).T, t[out]
        if abs(youden) > 0.5:
            d[out] = contrasts(t[out], max(triples, key=lambda x: z_score(contrasts(t[~out], x))))
    means = np.array([position[labels == g].mean() for g in (0, 1)])
    separation = np.diff(means)[0] / np.std(position - means[labels], ddof=2)
    return separation, min(z_score(d), np.inf if separation > 3 else 0), shares, held_out


def fit(covariance, n, seed=0):
    """Whether the view is an ROI's, the valley's z-score, and `responsibility`."""
    families, c, length = views(covariance, n)
    fold = np.empty(len(c), int)
    fold[np.argsort(length)] = np.random.default_rng([seed, 0]).permutation(len(c)) % 10
    judged = [judge(family, c, fold) for family in families]
    whole, rois = (separation + min(z, 1.645) for separation, z, *_ in judged)
    local = int(rois > whole + (judged[0][1] > 1.645))
    _, z, shares, held_out = judged[local]
    own = np.arange(len(c)), shares.argmax(axis=1)

    def excess(temperature):
        return (softmax(np.log(shares) / temperature, axis=1) - held_out)[own].sum()

    softer = softmax(np.log(shares) / (brentq(excess, 1, 1e4) if excess(1) > 0 else 1), axis=1)
    mixed = softer + norm.cdf(-z) * (shares.mean(axis=0) - softer)
    return bool(local), z, np.where((mixed[own] < 0.5)[:, None], 0.5, mixed)

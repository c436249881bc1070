"""From docs/model.md alone: features, views, the mixture of scores and its starts."""

from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit, rel_entr


def spectral(function, matrices):
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[..., None, :] @ vectors.mT


def normalised(logs):
    return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)


def smallest_cluster(count):
    return max(3, count**0.5 / 2, 0.02 * count)


def evidence_ridge(free, x, owner, y, c):
    """What `free` and `x` leave of `y`, and the degrees of freedom that they use."""
    columns, y = np.c_[free, x] / c[:, None], y / c[:, None]

    def deviance_and_hat(logs):
        gram = columns.T @ columns + np.diag(np.r_[np.zeros(free.shape[1]), np.exp(logs[owner])])
        hat = columns @ np.linalg.solve(gram, columns.T)
        misfit = (len(y) - free.shape[1]) * np.log(np.vdot(y, y - hat @ y))
        return misfit + np.linalg.slogdet(gram)[1] - logs[owner].sum(), hat

    if len(logs := np.zeros(len(set(owner)))):
        how = {"method": "Powell", "bounds": [(-14, 14)] * len(logs), "tol": 1e-10}
        logs = minimize(lambda v: deviance_and_hat(v)[0], logs, **how).x
    hat = deviance_and_hat(logs)[1]
    return (y - hat @ y) * c[:, None], np.trace(hat)


def leading(rows, count):
    axes = np.linalg.svd(rows, full_matrices=False)[2][:count].T
    return axes * np.sign(((rows @ axes) ** 3).sum(axis=0))


def embed(covariance, n, covariates, n_clusters):
    """Steps 1 to 3, with people in order of residual length."""
    count, p, _ = covariance.shape
    whitener = spectral(lambda values: values**-0.5, np.average(covariance, 0, n))
    w, eye, (row, column) = whitener @ covariance @ whitener, np.eye(p), np.triu_indices(p)
    a = np.trace(w, axis1=1, axis2=2)[:, None, None] / p
    logs = spectral(np.log, 0.8 * w / a + 0.2 * eye) + 0.8 * np.log(a) * eye
    features = ((logs - logs.mean(axis=0)) * np.sqrt(2 - eye))[:, row, column]
    blocks = [
        v[:, None] / v.std() if v.dtype.kind == "f" else v[:, None] == np.unique(v)
        for v in covariates
    ]
    x = np.hstack([np.empty((count, 0)), *(block - block.mean(axis=0) for block in blocks)])
    owner = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    unscaled = np.eye(len(row)) - np.outer(row == column, row == column) / p
    r = evidence_ridge(np.ones((count, 1)), x, owner, features, np.ones(count))[0] @ unscaled
    length, size = np.linalg.norm(r, axis=1), min(round(count**0.5), 20)
    axes = leading(r / length[:, None], max(size, n_clusters - 1))
    scores = abs(r @ axes[:, :size])
    capped = np.minimum(scores, 6 * np.median(scores[:, -1]))
    c = np.sqrt(length**2 - (scores**2 - capped**2).sum(axis=1))
    c, order = np.maximum(c / np.median(c), 0.1), np.argsort(length)
    features, r, x, c = features[order], r[order], x[order], c[order]
    entries = [(row == roi) | (column == roi) for roi in range(p)]
    rois = [features @ unscaled[:, e] @ leading(r[:, e] / c[:, None], 4) for e in entries]
    people = SimpleNamespace(features=features, x=x, owner=owner, c=c, order=order, size=size)
    people.unscaled, people.families = unscaled, [[features @ axes], rois]
    people.n_edges = len(row) - p
    return people


def unit_ridge(x, c, intercept):
    """The matrix that takes a weighted response to what the regression leaves of it."""
    columns = np.c_[np.ones((len(c), intercept)), x] / c[:, None]
    gram = columns.T @ columns + np.diag(np.arange(columns.shape[1]) >= intercept)
    return np.eye(len(c)) - columns @ np.linalg.solve(gram, columns.T)


def trials(s, x, c, gated, rng):
    """Each trial's gain and side. Trials are the columns of `t`."""
    (count, d), w = s.shape, 1 / c[:, None]
    left = unit_ridge(x, c, 1) @ (s * w)
    remove = unit_ridge(x if gated else x[:, :0], c, 1)
    squares = left.T @ (s * w if gated else left)
    u = left @ np.linalg.inv(np.linalg.cholesky(squares + 1e-9 * squares.trace() * np.eye(d))).T
    leverage = (u**2).sum(axis=1, keepdims=True)
    far = np.argsort(-(rng.random(count) if rng else leverage[:, 0]))[: d * d // 4 + 1]
    t = 1.0 * np.c_[u > 0, u @ u[far].T > (0 if rng else np.sqrt(leverage[far, 0] / count))]
    for step in range(13):
        y, share = remove @ (t * w), t.mean(axis=0).clip(1e-6, 1 - 1e-6)
        slopes, baseline = u.T @ (t * w), t - y / w
        total = (t * (1 - baseline) * w**2).sum(axis=0) + 1e-9
        explained = np.minimum((slopes**2).sum(axis=0) / total, 1 - 1e-6)
        prior = baseline.clip(share / 100, 1 - (1 - share) / 100) if gated else share
        if step < 12:
            place = (u @ slopes - leverage * y) / w + explained * (baseline - 0.5)
            t = expit(logit(prior) + count * w**2 * place / (total * (1 - explained)))
    surprise = (rel_entr(t, prior) + rel_entr(1 - t, 1 - prior)).sum(axis=0)
    return zip(-count / 2 * np.log(1 - explained) - surprise, t.T > 0.5, strict=True)


def cut_repeatedly(family, x, c, n_clusters, gated=False, rng=None):
    """Labels, and the views in which they were cut."""
    labels, used, cuts, fewest = np.zeros(len(c), int), [], {}, smallest_cluster(len(c))
    for new in range(1, n_clusters):
        for g in sorted(set(range(new)) - set(cuts)):
            own = np.flatnonzero(labels == g)
            found = [
                (min(side.sum(), (~side).sum(), fewest), round(gain, 6), view, own[side])
                for view, s in enumerate(family)
                if len(own) > 1
                for gain, side in trials(s[own], x[own], c[own], gated, rng)
            ]
            cuts[g] = max(found, key=lambda cut: cut[:2], default=(0, 0))
        *_, view, taken = cuts.pop(max(cuts, key=lambda g: cuts[g][:2]))
        labels[taken] = new
        used += [view] * (view not in used)
    return labels, used


def k_means(points, n_clusters, rng):
    def squares(centres):
        return ((points[:, None] - centres) ** 2).sum(axis=2)

    runs = []
    for _ in range(4):
        centres = points[[rng.integers(len(points))]]
        for draw in rng.random(n_clusters - 1):
            mass = squares(centres).min(axis=1).cumsum()
            centres = np.r_[centres, points[[np.searchsorted(mass, draw * mass[-1])]]]
        for _ in range(10):
            members = np.eye(n_clusters)[squares(centres).argmin(axis=1)]
            centres = members.T @ points / members.sum(axis=0).clip(1)[:, None]
        runs.append(squares(centres))
    return min(runs, key=lambda run: run.min(axis=1).sum()).argmin(axis=1)


def log_joint(model, s, x, c):
    """Less terms that no parameter changes."""
    gaps = ((s - x @ model.effects)[:, None] - model.means) / c[:, None, None]
    log_density = np.linalg.slogdet(model.inverse)[1] - (gaps @ model.inverse * gaps).sum(axis=2)
    return normalised(model.gate[0] + x @ model.gate[1:]) + log_density / 2


def ecm(s, x, c, shares):
    """Step 4, from these memberships."""
    (count, n_clusters), u, terms = shares.shape, s / c[:, None], np.c_[np.ones(len(c)), x]
    m = 1 + np.isin([(x > 0).sum(axis=0), (x <= 0).sum(axis=0)], range(1, 5)).any(axis=0).sum()
    noise = m * (u * (unit_ridge(x, c, 0) @ u)).mean(axis=0).min() * np.eye(s.shape[1])
    ridge, gate = np.diag([0] + [9] * x.shape[1]), np.zeros((terms.shape[1], n_clusters))
    bound = np.linalg.inv((1 + m / count) / 2 * terms.T @ terms + ridge)
    for _ in range(2000):
        w, xw = shares / c[:, None] ** 2, x / c[:, None] ** 2
        lower = [x.T @ w, x.T @ xw + np.eye(x.shape[1])]
        gram = np.block([[np.diag(w.sum(axis=0) + 1e-9), w.T @ x], lower])
        coefficients = np.linalg.solve(gram, cross := np.c_[w, xw].T @ s)
        inverse = np.linalg.inv((u.T @ u - cross.T @ coefficients + noise) / (count + m))
        members = shares + m / count / n_clusters
        expected = (1 + m / count) * np.exp(normalised(terms @ gate))
        gate = gate + bound @ (terms.T @ (members - expected) - ridge @ gate)
        gate[0] += np.log(members.sum(axis=0) / np.exp(normalised(terms @ gate)).sum(axis=0))
        means, effects = np.split(coefficients, [n_clusters])
        model = SimpleNamespace(means=means, effects=effects, inverse=inverse, gate=gate)
        shares, last = np.exp(normalised(joint := log_joint(model, s, x, c))), shares
        if abs(shares - last).max() < 1e-5:
            break
    model.objective = -2 * np.logaddexp.reduce(joint, axis=1).sum() + 9 * (gate[1:] ** 2).sum()
    model.objective += np.vdot(inverse, effects.T @ effects + noise)
    model.objective -= m * (np.linalg.slogdet(inverse)[1] + 2 * normalised(terms @ gate).mean())
    model.sizes = np.bincount(shares.argmax(axis=1), minlength=n_clusters)
    return model


def search(people, local, n_clusters, training, seed, n_starts=None):
    """The mixture of the `training` people, with everybody's scores and memberships."""
    family, x, c = people.families[local], people.x[training], people.c[training]
    used = cut_repeatedly([s[training] for s in family], x, c, n_clusters)[1]
    scores = np.hstack([family[view] for view in used])
    kinds = product(["", "gated "][: 1 + x.any()], ["gap", "k-means"][: 1 + (n_clusters > 2)])
    s, kinds, models = scores[training], ["".join(kind) for kind in kinds], {}
    for start in range(n_starts or len(kinds)):
        number, kind = start // len(kinds), kinds[start % len(kinds)]
        rng, gated = np.random.default_rng([seed, number, len(kind)]), "gated" in kind
        if "gap" in kind:
            labels = cut_repeatedly([s], x, c, n_clusters, gated, rng if number else None)[0]
        else:
            points = s / c[:, None] if gated else unit_ridge(x, c, 0) @ (s / c[:, None])
            labels = k_means(points[:, : None if local else n_clusters + number], n_clusters, rng)
        if (key := (labels[:, None] == labels).tobytes()) not in models:
            models[key] = ecm(s, x, c, np.eye(n_clusters)[labels])
    fewest = min(smallest_cluster(len(s)), len(s) / n_clusters / 2)
    model = min(models.values(), key=lambda model: (model.sizes.min() < fewest, model.objective))
    model.rois, model.adjusted = used * local, scores - people.x @ model.effects
    model.shares = np.exp(normalised(log_joint(model, scores, people.x, people.c)))
    return model

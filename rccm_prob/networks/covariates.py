"""The evidence that a covariate changes each edge."""

import numpy as np
from scipy.special import stdtr

from rccm_prob.arrays import Floats
from rccm_prob.data.design import Design
from rccm_prob.data.persons import Persons
from rccm_prob.geometry import from_edges
from rccm_prob.networks.edges import benjamini_hochberg

_CLIPPED_AT = 2.5
"""Residual standard deviations. One wild scan at a small site must not make an edge."""
_ROWS_AT_ONCE = 256


def covariate_q_values(
    edges: Floats, design: Design, persons: Persons, responsibility: Floats
) -> Floats:
    """(term, p, p): t-tests of a weighted regression of `edges` (scan, edge) on every covariate.

    The memberships are held fixed. A covariate is tested between persons, on their means, unless
    most of its variance lies within them. Its terms and edges are adjusted together.
    """
    means = persons.mean(design.matrix)
    within = design.matrix - means[persons.index]
    shares = np.bincount(design.owner, (within**2).sum(0) / (design.matrix**2).sum(0))
    is_within = (shares > np.bincount(design.owner) / 2)[design.owner]
    p_values, own = np.ones((len(is_within), edges.shape[1])), persons.mean(edges)
    if not is_within.all():
        between, clusters = ~is_within, persons.mean(responsibility)
        centring = design.centring[np.ix_(between, between)]
        p_values[between] = _p_values(own, clusters, means[:, between], centring, 0)
    if is_within.any():
        again = persons.n_scans[persons.index] > 1
        changes, absorbed = (edges - own[persons.index])[again], (persons.n_scans > 1).sum()
        others, terms = within[again][:, ~is_within], within[again][:, is_within]
        moves = responsibility - persons.mean(responsibility)[persons.index]
        others = np.hstack([others, moves[again].round(9)])  # Between states, if they are such.
        centring = design.centring[np.ix_(is_within, is_within)]
        p_values[is_within] = _p_values(changes, others, terms, centring, absorbed)
    for number in range(len(design.covariates)):
        rows = design.owner == number
        p_values[rows] = benjamini_hochberg(p_values[rows].ravel()).reshape(rows.sum(), -1)
    return from_edges(p_values, np.nan)


def _p_values(
    response: Floats, nuisance: Floats, terms: Floats, centring: Floats, absorbed: int
) -> Floats:
    """(term, edge); `centring` turns the terms' coefficients into what is tested."""
    columns = np.hstack([nuisance, terms])
    # Scans differ in how far all their edges scatter, which the many edges measure well.
    plain = nuisance @ -(np.linalg.pinv(nuisance, rtol=1e-8) @ response)
    plain += response
    plain /= np.maximum(_deviation(plain), 1e-300)
    n_edges = response.shape[1]
    root = 1 / np.sqrt((np.einsum("ke,ke->k", plain, plain) + 10) / (n_edges + 10))[:, None]
    solver = np.linalg.pinv(columns * root, rtol=1e-8)
    hat = columns * root
    plain *= root
    freedom = len(columns) - absorbed - round(np.vdot(hat, solver.T))
    if freedom < 1:
        return np.ones((terms.shape[1], n_edges))
    limit = _CLIPPED_AT * _deviation(plain)
    plain.clip(-limit, limit, out=plain)
    coefficients, contrasts = solver @ plain, centring @ solver[nuisance.shape[1] :]
    # An edge may vary more at one site, where the sandwich estimate is right; but that is noisy
    # at a small site, where the pooled one is. The larger is safe in both.
    weights = np.vstack([np.full(len(columns), 1 / len(columns)), contrasts**2])
    sums = np.zeros((len(weights), n_edges))
    for first in range(0, len(columns), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        sums += weights[:, rows] @ (hat[rows] @ coefficients - plain[rows]) ** 2
    pooled = weights[1:].sum(axis=1, keepdims=True) * sums[0]
    error = np.sqrt(np.maximum(pooled, sums[1:]) * len(columns) / freedom)
    return 2 * stdtr(freedom, -np.abs(contrasts @ plain) / np.maximum(error, 1e-300))


def _deviation(residuals: Floats) -> Floats:
    """Each column's standard deviation, without the copy that NumPy's makes."""
    squares = np.einsum("ke,ke->e", residuals, residuals) / len(residuals)
    return np.sqrt(np.maximum(squares - residuals.mean(axis=0) ** 2, 0))

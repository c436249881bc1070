"""Edges by evidence, at a false discovery rate."""

import numpy as np
from scipy.special import expit, logit, ndtr, stdtr

from rccm_prob.arrays import Bools, Floats, batches, diagonal, unit_diagonal
from rccm_prob.ecm.conditionals import Conditionals

_MODEL_VARIANCE_WEIGHT = 10.0
"""The model's variance of an edge counts as this many subjects beside the observed variance."""
_LARGEST_LOCAL_ERROR = 0.5
_LOG_ODDS_RANGE = 20.0


def nonzero_edges(precision: Floats) -> Bools:
    return (precision != 0) & ~np.eye(precision.shape[-1], dtype=bool)


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Adjusted p-values along the last axis."""
    order = np.argsort(p_values, axis=-1)
    ranks = np.arange(1, p_values.shape[-1] + 1)
    scaled = np.take_along_axis(p_values, order, -1) * len(ranks) / ranks
    adjusted = np.empty_like(p_values)
    np.put_along_axis(adjusted, order, np.minimum.accumulate(scaled[..., ::-1], -1)[..., ::-1], -1)
    return np.minimum(adjusted, 1.0)


def _adjust_matrices(p_values: Floats) -> Floats:
    """Adjust within each matrix of a stack; the diagonal becomes NaN."""
    rows, columns = np.triu_indices(p_values.shape[-1], 1)
    out = np.full_like(p_values, np.nan)
    out[:, rows, columns] = out[:, columns, rows] = benjamini_hochberg(p_values[:, rows, columns])
    return out


def _own_estimates(fitted: Conditionals, expected: Floats, batch: slice) -> tuple[Floats, Floats]:
    """Undo the shrinkage of posterior means, leaving what each subject's own scan says.

    Returns those estimates and the subjects' cluster matrices.
    """
    centre = np.tensordot(fitted.responsibility[batch], fitted.precision, axes=1)
    stretch = 1 + fitted.df / fitted.model.n[batch]
    return centre + stretch[:, None, None] * (expected[batch] - centre), centre


def cluster_q_values(fitted: Conditionals, expected: Floats) -> Floats:
    """Test that each entry of each cluster's matrix is zero, by a t-test over its subjects.

    The prior takes no part, so another cluster's edges cannot leak in. The variance is the
    observed one moderated by the model's, because real edges differ in how much they vary.
    """
    count, p, _ = expected.shape
    weights = (fitted.responsibility * fitted.worth[:, None]).T
    first, second = np.zeros((2, len(weights), p, p))
    for batch in batches(count, p):
        own, _ = _own_estimates(fitted, expected, batch)
        first += np.tensordot(weights[:, batch], own, axes=1)
        second += np.tensordot(weights[:, batch], own**2, axes=1)
    information = np.maximum(weights.sum(axis=1), 1e-300)[:, None, None]
    mean = first / information
    scatter = np.maximum(second - information * mean**2, 0)
    scale = diagonal(fitted.precision)
    modelled = scale[:, :, None] * scale[:, None, :]
    freedom = np.maximum(fitted.responsibility.sum(axis=0) - 1, 0)[:, None, None]
    freedom += _MODEL_VARIANCE_WEIGHT
    variance = (scatter + _MODEL_VARIANCE_WEIGHT * modelled) / freedom / information
    return _adjust_matrices(2 * stdtr(freedom, -np.abs(mean) / np.sqrt(variance)))


def subject_edges(
    fitted: Conditionals, expected: Floats, cluster_edge: Bools, fdr: float, absence: float
) -> Bools:
    """Each subject's edges: those it shares with its cluster, and those of its own.

    A cluster's edge is wrong for a subject if the subject lacks it or has the opposite sign.
    Edges are taken in order of that probability while its mean stays within half of `fdr`.
    The other half goes to the remaining pairs, judged on the subject's scan alone by
    Benjamini and Hochberg's rule, since shrinkage toward the cluster would hide them.
    """
    count, p, _ = expected.shape
    rows, columns = np.triu_indices(p, 1)
    edges = np.zeros(expected.shape, dtype=bool)
    for batch in batches(count, p):
        shared, own_z, present, wrong_sign = _evidence(fitted, expected, cluster_edge, batch)
        lacking = expit(logit(absence) - present)
        error = np.where(shared, lacking + (1 - lacking) * wrong_sign, 1.0)
        ordered = np.sort(error, axis=1)
        within = np.cumsum(ordered, axis=1) <= fdr / 2 * np.arange(1, len(rows) + 1)
        cut = np.where(within & (ordered <= _LARGEST_LOCAL_ERROR), ordered, -1).max(axis=1)
        p_values = np.where(error <= cut[:, None], 0.0, 2 * ndtr(-np.abs(own_z)))
        found = benjamini_hochberg(p_values) <= fdr / 2
        edges[batch, rows, columns] = edges[batch, columns, rows] = found
    return edges


def absence_rate(fitted: Conditionals, expected: Floats, cluster_edge: Bools) -> float:
    """The share of their cluster's edges that subjects lack, by maximum likelihood on a grid."""
    count, p, _ = expected.shape
    edges = np.linspace(-_LOG_ODDS_RANGE, _LOG_ODDS_RANGE, 401)
    counts = np.zeros(len(edges) - 1)
    for batch in batches(count, p):
        shared, _, present, _ = _evidence(fitted, expected, cluster_edge, batch)
        counts += np.histogram(present[shared].clip(edges[0], edges[-1]), edges)[0]
    rates = np.geomspace(0.005, 0.9, 100)[:, None]
    ratios = np.exp((edges[1:] + edges[:-1]) / 2)
    return float(rates[(np.log(rates + (1 - rates) * ratios) @ counts).argmax(), 0])


def _evidence(
    fitted: Conditionals, expected: Floats, cluster_edge: Bools, batch: slice
) -> tuple[Bools, Floats, Floats, Floats]:
    """By subject and pair: whether the cluster has the edge, the scan's own z-score, its log
    likelihood ratio for the cluster's value against zero, and the chance of the opposite sign."""
    rows, columns = np.triu_indices(expected.shape[-1], 1)
    own, centre = _own_estimates(fitted, expected, batch)
    labels, n, df = (
        fitted.responsibility[batch].argmax(axis=1),
        fitted.model.n[batch, None],
        fitted.df,
    )
    scale = diagonal(centre)
    to_z = np.sqrt(n / (scale[:, rows] * scale[:, columns]))
    own_z, cluster_z = own[:, rows, columns] * to_z, centre[:, rows, columns] * to_z
    # The cluster's matrix is itself uncertain, and the subject inherits that.
    inherited = 1 / fitted.information[labels, None]
    spread = 1 + n / df + n * inherited
    present = (own_z**2 - (own_z - cluster_z) ** 2 / spread - np.log(spread)) / 2
    variance = 1 / (df + n) + (df / (df + n)) ** 2 * inherited
    posterior_z = unit_diagonal(expected[batch])[:, rows, columns] / np.sqrt(variance)
    wrong_sign = ndtr(-posterior_z * np.sign(cluster_z))
    return cluster_edge[:, rows, columns][labels], own_z, present, wrong_sign

"""Edges by evidence, at a false discovery rate."""

import numpy as np
from scipy.special import ndtr, stdtr

from rccm_prob.arrays import Bools, Floats, batches, diagonal, unit_diagonal
from rccm_prob.ecm.conditionals import Conditionals

_MODEL_VARIANCE_WEIGHT = 10.0
"""The model's variance of an edge counts as this many subjects beside the observed variance."""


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


def subject_edges(fitted: Conditionals, expected: Floats, fdr: float) -> Bools:
    """Edges that a subject's posterior, or its own scan alone, sets apart from zero.

    The posterior finds the cluster's edges, and the scan finds the subject's own, which
    shrinkage hides. The smaller p-value is doubled, then adjusted within the subject.
    """
    count, p, _ = expected.shape
    edges = np.empty(expected.shape, dtype=bool)
    # The cluster's matrix is itself uncertain, and the subject inherits that.
    inherited = fitted.responsibility @ (1 / np.maximum(fitted.information, 1e-300))
    for batch in batches(count, p):
        own, centre = _own_estimates(fitted, expected, batch)
        n, scale = fitted.model.n[batch], diagonal(centre)
        own_z = own * np.sqrt(n[:, None, None] / (scale[:, :, None] * scale[:, None, :]))
        variance = 1 / (fitted.df + n) + (fitted.df / (fitted.df + n)) ** 2 * inherited[batch]
        posterior_z = unit_diagonal(expected[batch]) / np.sqrt(variance)[:, None, None]
        p_values = 4 * ndtr(-np.maximum(np.abs(own_z), np.abs(posterior_z)))
        edges[batch] = _adjust_matrices(p_values) <= fdr
    return edges

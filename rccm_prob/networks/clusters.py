"""The evidence for each cluster's edges."""

import numpy as np
from scipy.special import stdtr

from rccm_prob.arrays import Floats, diagonal, symmetrize
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import worth
from rccm_prob.geometry import from_edges, from_vectors, to_edges
from rccm_prob.model.centres import Centres
from rccm_prob.model.parameters import Parameters
from rccm_prob.networks.edges import benjamini_hochberg, own_estimates
from rccm_prob.parallel import each_batch

_MODEL_VARIANCE_WEIGHT = 10.0
"""The model's variance of an edge counts as this many subjects beside the observed variance."""


def cluster_q_values(
    scans: Scans,
    parameters: Parameters,
    responsibility: Floats,
    expected: Floats,
    centres: Centres | None = None,
) -> Floats:
    """Test that each entry of each cluster's matrix is zero, by a t-test over its persons.

    `expected` holds the scans' posterior means. The prior takes no part, so another cluster's
    edges cannot leak in. The variance is the observed one moderated by the model's, because real
    edges differ in how much they vary.
    """
    persons, p = scans.persons, scans.n_rois
    own: Floats = np.empty((len(scans), p * (p - 1) // 2))

    def fill(batch: slice) -> None:
        centre = np.tensordot(responsibility[batch], parameters.precision, axes=1)
        estimate = own_estimates(expected[batch], centre, parameters.df, scans.n[batch])
        if centres and centres.factors:
            # Other people would have other scores, so their variation goes back in.
            shift = from_vectors(centres.factors.shift(batch))
            estimate -= symmetrize(centre @ centres.space.root @ shift @ centres.space.whitener)
        own[batch] = to_edges(estimate)

    each_batch(fill, len(scans), p)
    own, shares = persons.mean(own, worth(parameters.df, scans.n)), persons.mean(responsibility)
    weights = shares.T * worth(parameters.df, persons.sum(scans.n))
    information = np.maximum(weights.sum(axis=1), 1e-300)[:, None]
    mean = weights @ own / information
    scatter = np.maximum(weights @ np.square(own, out=own) - information * mean**2, 0)
    scale = diagonal(parameters.precision)
    modelled = to_edges(scale[:, :, None] * scale[:, None, :])
    used, inflation = _cost_of_covariates(shares, centres, scans)
    freedom = np.maximum(shares.sum(axis=0) - used, 0)[:, None] + _MODEL_VARIANCE_WEIGHT
    variance = (scatter + _MODEL_VARIANCE_WEIGHT * modelled) / freedom / information
    p_values = 2 * stdtr(freedom, -np.abs(mean) / np.sqrt(variance * inflation[:, None]))
    return from_edges(benjamini_hochberg(p_values), np.nan)


def _cost_of_covariates(
    shares: Floats, centres: Centres | None, scans: Scans
) -> tuple[Floats, Floats]:
    """By cluster: the degrees of freedom used, and the factor by which its mean is less sure."""
    n_clusters = shares.shape[1]
    if centres is None or centres.covariates is None:
        return np.ones(n_clusters), np.ones(n_clusters)
    columns = np.hstack([shares, scans.persons.mean(scans.design.matrix)])
    penalty = np.r_[np.full(n_clusters, 1e-9), centres.covariates.penalty]
    gram = columns.T @ columns + np.diag(penalty)
    solver, alone = np.linalg.inv(gram), np.linalg.inv(gram[:n_clusters, :n_clusters])
    leverage = (columns @ solver * columns).sum(axis=1)
    return leverage @ shares, np.diagonal(solver)[:n_clusters] / np.diagonal(alone)

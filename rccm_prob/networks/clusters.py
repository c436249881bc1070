"""The evidence for each cluster's edges."""

import numpy as np
from scipy.special import stdtr

from rccm_prob.arrays import Floats, batches, diagonal
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import worth
from rccm_prob.geometry import from_edges, to_edges
from rccm_prob.model.parameters import Parameters
from rccm_prob.networks.edges import benjamini_hochberg, own_estimates

_MODEL_VARIANCE_WEIGHT = 10.0
"""The model's variance of an edge counts as this many subjects beside the observed variance."""


def cluster_q_values(
    scans: Scans, parameters: Parameters, responsibility: Floats, expected: Floats
) -> Floats:
    """Test that each entry of each cluster's matrix is zero, by a t-test over its subjects.

    `expected` holds the subjects' posterior means. The prior takes no part, so another cluster's
    edges cannot leak in. The variance is the observed one moderated by the model's, because real
    edges differ in how much they vary.
    """
    weights = responsibility.T * worth(parameters.df, scans.n)
    first, second = np.zeros((2, *parameters.precision.shape))
    for batch in batches(len(scans), scans.n_rois):
        centre = np.tensordot(responsibility[batch], parameters.precision, axes=1)
        own = own_estimates(expected[batch], centre, parameters.df, scans.n[batch])
        first += np.tensordot(weights[:, batch], own, axes=1)
        second += np.tensordot(weights[:, batch], own**2, axes=1)
    information = np.maximum(weights.sum(axis=1), 1e-300)[:, None]
    mean = to_edges(first) / information
    scatter = np.maximum(to_edges(second) - information * mean**2, 0)
    scale = diagonal(parameters.precision)
    modelled = to_edges(scale[:, :, None] * scale[:, None, :])
    freedom = np.maximum(responsibility.sum(axis=0) - 1, 0)[:, None] + _MODEL_VARIANCE_WEIGHT
    variance = (scatter + _MODEL_VARIANCE_WEIGHT * modelled) / freedom / information
    p_values = 2 * stdtr(freedom, -np.abs(mean) / np.sqrt(variance))
    return from_edges(benjamini_hochberg(p_values), np.nan)

"""Statistics of a cohort that show where the model fails. All exist for singular matrices."""

import numpy as np

from rccm_prob.arrays import Floats, Ints, unit_diagonal
from rccm_prob.geometry import to_edges

_LARGEST_CORRELATION = 1 - 1e-12


def edge_spread(covariance: Floats, labels: Ints) -> Floats:
    """For each pair of ROIs, the standard deviation of Fisher's z within clusters."""
    correlation = to_edges(unit_diagonal(covariance))
    z = np.arctanh(np.clip(correlation, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))
    clusters = np.unique(labels)
    for g in clusters:
        z[labels == g] -= z[labels == g].mean(axis=0)
    return np.sqrt((z**2).sum(axis=0) / max(1, len(labels) - len(clusters)))


def distance(covariance: Floats, precision: Floats) -> Floats:
    """The root mean square entry of Ω^½ S Ω^½ − I, for each subject's S and its cluster's Ω."""
    p = covariance.shape[-1]
    residual = precision @ covariance - np.eye(p)
    return np.sqrt(np.abs(np.einsum("kij,kji->k", residual, residual))) / p


def eigenvalue(covariance: Floats) -> Floats:
    """The subjects' mean spectrum, largest first."""
    return np.maximum(np.linalg.eigvalsh(covariance), 0).mean(axis=0)[::-1]

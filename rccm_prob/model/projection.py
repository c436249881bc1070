"""From a scan's covariance to its factor scores, by way of the tangent space."""

from dataclasses import dataclass

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.data.persons import Persons
from rccm_prob.geometry import TangentSpace, matrix_function, to_vectors
from rccm_prob.parallel import each_batch

OWN_SHARE = 0.8
"""A scan is mixed with the pooled matrix before its logarithm is taken: it may be singular."""
_LEEWAY = 1.2


def tangent_features(space: TangentSpace, covariance: Floats) -> Floats:
    """(scan, entry): each scan's coordinates, which are about `OWN_SHARE` times its true ones."""
    count, p, _ = covariance.shape
    features = np.empty((count, p * (p + 1) // 2))

    def fill(batch: slice) -> None:
        whitened = space.whiten(covariance[batch])
        # The overall scale is taken out first, or a faint scan would drown in the pooled matrix.
        size = np.trace(whitened, axis1=1, axis2=2)[:, None] / p

        def log_of_mixture(values: Floats) -> Floats:
            return np.log(OWN_SHARE * values / size + 1 - OWN_SHARE) + OWN_SHARE * np.log(size)

        features[batch] = to_vectors(matrix_function(log_of_mixture, whitened))

    each_batch(fill, count, p)
    return features


@dataclass(frozen=True)
class Projection:
    """A linear map of `tangent_features`. Its arrays end in the features' axis."""

    diagonal_weight: float
    """Evens out the diagonal entries, which real scans vary in more than in the edges."""
    mean: Floats
    effects: Floats
    """(term, entry)"""
    axes: Floats
    """(factor, entry), orthonormal."""
    unit: float
    """The length of a typical person's residual."""
    reach: Floats
    """(factor,): a new person's score over a fitted one's, whose noise helped to set the axis."""
    belief: Floats
    """(factor,): the share of a score that belongs in the centre, the rest being that noise."""
    rest: float = 1.0
    """The share of a typical person's residual length that lies beside the axes."""

    def centred(self, features: Floats, n_rois: int) -> Floats:
        centred = features.copy()
        centred[:, :n_rois] *= self.diagonal_weight
        centred -= self.mean
        return centred

    def spread(self, residuals: Floats, persons: Persons, leverage: Floats) -> Floats:
        lengths = residual_lengths(residuals, persons, leverage)
        return lengths / self.unit * self.discount(persons.mean(residuals))

    def discount(self, residuals: Floats) -> Floats:
        """Of a person's spread: one who lies far out along the axes may be a group's, not noisy."""
        return np.clip(_LEEWAY * share_beside(residuals, self.axes) / self.rest, 0.1, 1)


def share_beside(rows: Floats, axes: Floats) -> Floats:
    """The share of each row's length that lies beside the orthonormal `axes`."""
    along = ((rows @ axes.T) ** 2).sum(axis=1) / (np.einsum("kd,kd->k", rows, rows) + 1e-300)
    return np.sqrt(np.maximum(1 - along, 1e-12))


def residual_lengths(residuals: Floats, persons: Persons, leverage: Floats) -> Floats:
    """Of each person's mean residual, with the share that the regression took put back."""
    means = persons.mean(residuals)
    kept = np.maximum(1 - persons.mean(leverage) * persons.n_scans, 0.1)
    lengths = np.sqrt(np.einsum("kd,kd->k", means, means) / kept)
    return np.maximum(lengths, 0.1 * np.median(lengths) + 1e-12)

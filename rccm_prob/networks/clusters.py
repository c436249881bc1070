"""The evidence for each cluster's edges."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from rccm_prob.arrays import Floats, diagonal, symmetrize
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import scan_information
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.effects.centres import Centres
from rccm_prob.geometry import from_edges, from_vectors, to_edges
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
    own, clusters = (
        _own_variation(parameters, responsibility, centres),
        to_edges(parameters.precision),
    )

    def fill(batch: slice) -> None:
        mean, centre = to_edges(expected[batch]), responsibility[batch] @ clusters
        own[batch] += own_estimates(mean, centre, parameters.df, scans.n[batch])

    each_batch(fill, len(scans), p)
    shares, volumes = _by_person(scans, responsibility)
    weights = shares.T * scan_information(parameters.df, volumes.T)
    information = np.maximum(weights.sum(axis=1), 1e-300)[:, None]
    mean, scatter = np.empty((2, len(weights), own.shape[1]))
    for g, within in enumerate(
        (responsibility.T + 1e-100) * scan_information(parameters.df, scans.n)
    ):
        values = persons.mean(own, within)
        mean[g] = weights[g] @ values / information[g]
        squares = np.einsum("k,ke,ke->e", weights[g], values, values)
        scatter[g] = np.maximum(squares - information[g] * mean[g] ** 2, 0)
    scale = diagonal(parameters.precision)
    modelled = to_edges(scale[:, :, None] * scale[:, None, :])
    if scans.states:  # λ2 is then of scans within a person, and persons vary by more.
        modelled *= max(scatter.sum() / (shares.sum(axis=0) @ modelled).sum(), 1)
    used, inflation = _cost_of_covariates(shares, centres, scans)
    freedom = np.maximum(shares.sum(axis=0) - used, 0)[:, None] + _MODEL_VARIANCE_WEIGHT
    variance = (scatter + _MODEL_VARIANCE_WEIGHT * modelled) / freedom / information
    p_values = 2 * stdtr(freedom, -np.abs(mean) / np.sqrt(variance * inflation[:, None]))
    return from_edges(benjamini_hochberg(p_values), np.nan)


def _own_variation(
    parameters: Parameters, responsibility: Floats, centres: Centres | None
) -> Floats:
    """(scan, edge). Other people would have other scores and effects, so these go back in."""
    personal = centres and replace(centres, covariates=None)
    if not (personal and personal.parts):
        return np.zeros((len(responsibility), math.comb(parameters.precision.shape[-1], 2)))
    shifts = personal.space.root @ from_vectors(personal.slopes) @ personal.space.whitener
    slopes = [to_edges(symmetrize(cluster @ shifts)) for cluster in parameters.precision]
    columns = [share[:, None] * personal.columns for share in responsibility.T]
    return -np.hstack(columns) @ np.vstack(slopes)


def _by_person(scans: Scans, responsibility: Floats) -> tuple[Floats, Floats]:
    """(person, cluster): how far the person counts as one of it, and their volumes there."""
    persons = scans.persons
    if not scans.states:
        return persons.mean(responsibility), persons.sum(scans.n)[:, None]
    shares = persons.sum(responsibility).clip(1e-100, 1)
    return shares, persons.sum(responsibility, scans.n) / shares + 1e-100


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

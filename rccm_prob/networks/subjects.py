"""The evidence for each subject's edges."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rccm_prob.arrays import Bools, Floats, batches, diagonal
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.geometry import from_edges, to_edges
from rccm_prob.networks.edges import own_estimates
from rccm_prob.parallel import each_batch

_LARGEST_LOCAL_ERROR = 0.5
_LOG_ODDS_RANGE, _BINS = 20.0, 400


class ClusterNetworks(NamedTuple):
    """What subjects inherit from the fitted clusters."""

    edge: Bools
    """(cluster, p, p)"""
    information: Floats
    """(cluster,), from `Prior.information`."""


class _Evidence(NamedTuple):
    """By subject and pair of ROIs, in single precision: it only meets thresholds."""

    shared: Bools
    """Whether the subject's cluster has the edge."""
    own_z: Floats
    present: Floats
    """The scan's log likelihood ratio for the cluster's value against zero."""
    agreeing_z: Floats
    """The posterior z-score, positive where it has the cluster's sign."""


def subject_edges(
    scans: Scans,
    parameters: Parameters,
    responsibility: Floats,
    means: Floats,
    clusters: ClusterNetworks,
    fdr: float,
    absence: float | None = None,
) -> tuple[Bools, float]:
    """Each subject's edges, and the share of their cluster's that subjects lack, unless given.

    `means` are the posterior means of the scans as taken. A cluster's edge is wrong for a subject
    if the subject lacks it or has the opposite sign. Edges are taken in order of that probability
    while its mean stays within half of `fdr`. The other half goes to the remaining pairs, judged
    on the subject's scan alone by Benjamini and Hochberg's rule, since shrinkage toward the
    cluster would hide them.
    """
    evidence = _weigh(scans, parameters, responsibility, means, clusters)
    absence = _absence_rate(evidence, scans.n_rois) if absence is None else absence
    edges, count = np.empty(means.shape, dtype=bool), evidence.shared.shape[1]
    allowed = fdr / 2 * np.arange(1, count + 1)
    # The rule's thresholds as z-scores, which spares each pair its p-value.
    critical = ndtri(allowed / count / 2)

    def fill(batch: slice) -> None:
        shared = evidence.shared[batch]
        own_z, present, agreeing_z = (values[batch] for values in evidence[1:])
        error, at = np.ones(shared.shape), np.flatnonzero(shared)
        odds = (1 - absence) / absence * np.exp(present.take(at).astype(float).clip(max=700))
        error.put(at, (1 + odds * ndtr(-agreeing_z.take(at))) / (1 + odds))
        ordered = np.sort(error, axis=1)
        within = (np.cumsum(ordered, axis=1) <= allowed) & (ordered <= _LARGEST_LOCAL_ERROR)
        tail = np.where(_up_to_last(within, ordered, error), -np.inf, -np.abs(own_z))
        ordered = np.sort(tail, axis=1)
        edges[batch] = from_edges(_up_to_last(ordered <= critical, ordered, tail))

    each_batch(fill, len(scans), scans.n_rois)
    return edges, absence


def _up_to_last(passed: Bools, ordered: Floats, values: Floats) -> Bools:
    """In each row, the `values` that are at most the last of their sorted ones to have passed."""
    last = ordered[np.arange(len(ordered)), -1 - passed[:, ::-1].argmax(axis=1)]
    return values <= np.where(passed.any(axis=1), last, np.nan)[:, None]


def _absence_rate(evidence: _Evidence, n_rois: int) -> float:
    """By maximum likelihood on a grid."""
    counts, width = np.zeros(_BINS), 2 * _LOG_ODDS_RANGE / _BINS
    for batch in batches(len(evidence.shared), n_rois):
        present = evidence.present[batch].compress(evidence.shared[batch].ravel())
        bins = (present / width + _BINS / 2).clip(0, _BINS - 1)
        counts += np.bincount(bins.astype(int), minlength=_BINS)
    rates = np.geomspace(0.005, 0.9, 100)[:, None]
    ratios = np.exp((np.arange(_BINS) + 0.5) * width - _LOG_ODDS_RANGE)
    return float(rates[(np.log(rates + (1 - rates) * ratios) @ counts).argmax(), 0])


def _weigh(
    scans: Scans,
    parameters: Parameters,
    responsibility: Floats,
    means: Floats,
    clusters: ClusterNetworks,
) -> _Evidence:
    df, labels = parameters.df, responsibility.argmax(axis=1)
    shared = to_edges(clusters.edge)[labels]
    evidence = _Evidence(shared, *np.empty((3, *shared.shape), np.float32))
    # The cluster's matrix is itself uncertain, and the subject inherits that.
    n, inherited = scans.n[:, None], 1 / clusters.information[labels, None]
    spread, variance = 1 + n / df + n * inherited, 1 / (df + n) + (df / (df + n)) ** 2 * inherited

    def to_z(matrices: Floats, volumes: Floats) -> Floats:
        scale = np.sqrt(np.sqrt(volumes) / diagonal(matrices))
        return to_edges(np.einsum("ki,kj->kij", scale, scale))

    def fill(batch: slice) -> None:
        centre = np.einsum("kg,gij->kij", responsibility[batch], parameters.precision)
        centre, mean = scans.precision_as_taken(centre, batch), to_edges(means[batch])
        unit = to_z(centre, n[batch])
        cluster_z = to_edges(centre) * unit
        own_z = evidence.own_z[batch] = own_estimates(mean * unit, cluster_z, df, scans.n[batch])
        surprise = (own_z - cluster_z) ** 2 / spread[batch] + np.log(spread[batch])
        evidence.present[batch] = (own_z**2 - surprise) / 2
        posterior_z = mean * to_z(means[batch], 1 / variance[batch])
        evidence.agreeing_z[batch] = posterior_z * np.sign(cluster_z)

    each_batch(fill, len(scans), scans.n_rois)
    return evidence

"""Scans' log-likelihoods as a posterior reports them: matrices and ROI scales integrated out."""

import math

import numpy as np
from scipy.special import gammaln

from rccm_prob.arrays import Floats
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import log_normaliser
from rccm_prob.kernels.gibbs import densities as gibbs_densities
from rccm_prob.kernels.simd.workspace import aligned, block_shape, padded
from rccm_prob.parallel import stop_if_abandoned


def densities(
    scans: Scans, df: float, covariance: Floats, scales: Floats, *, integrate: bool
) -> tuple[Floats, Floats]:
    """(subject, cluster) log-likelihoods, less `normaliser`, at (cluster, subject, roi) `scales`.

    With `integrate`, standardised scans' scales are integrated out, and their modes returned.
    """
    (n_clusters, count, p), (blocks, n, _) = scales.shape, scans.blocks
    by_block = scales[:, padded(np.arange(count), p)].reshape(n_clusters, len(blocks), -1, p)
    laid_out, out = np.ascontiguousarray(by_block.swapaxes(2, 3)), np.empty((n_clusters, len(n)))
    in_layout = laid_out.reshape(n_clusters, len(blocks), *blocks.shape[2:])
    kernel = gibbs_densities.scaled_densities
    if integrate and scans.standardized:
        kernel = gibbs_densities.integrated_densities
    scratch = aligned(gibbs_densities.N_BLOCKS, *block_shape(p))
    kernel(blocks, n, df, covariance, in_layout, out, scratch)
    modes = laid_out.swapaxes(2, 3).reshape(n_clusters, -1, p)[:, :count]
    return out[:, :count].T + df / 2 * np.linalg.slogdet(covariance)[1], modes


def at_own_centres(scans: Scans, centres: Floats, dfs: Floats) -> Floats:
    """(subject, df) log-likelihoods, about one (subject, p, p) covariance a scan."""
    values = np.empty((len(scans), len(dfs)))
    for k, centre in enumerate(centres):
        stop_if_abandoned()
        one = scans.take(slice(k, k + 1))
        scales: Floats = np.ones((1, 1, scans.n_rois))
        for place, df in enumerate(dfs):
            density, scales = densities(one, df, centre[None], scales, integrate=True)
            values[k, place] = density.item()
    return values + np.transpose([normaliser(scans, df) for df in dfs])


def normaliser(scans: Scans, df: float) -> Floats:
    """The terms of each subject's log-likelihood that are the same in every cluster."""
    p, n = scans.n_rois, scans.n
    # Standardised series lie on spheres; their density is taken against the uniform one.
    sphere = n / 2 * np.log(np.pi * n) + math.log(2) - gammaln(n / 2)
    # Laplace's constant, and its first correction as it is for unrelated ROIs.
    laplace = math.log(2 * math.pi) / 2 + (1 / n + 1 / df - 1 / (n + df)) / 6
    return log_normaliser(df, n, p) + scans.standardized * p * (sphere + laplace)

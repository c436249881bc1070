"""The distribution that is sampled: the scans of a fit, and the priors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from rccm_prob.arrays import Floats
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import log_normaliser
from rccm_prob.posterior.priors import Hyperprior


@dataclass(frozen=True)
class Target:
    scans: Scans
    n_clusters: int
    prior: Hyperprior


def normaliser(scans: Scans, df: float) -> Floats:
    """The terms of each subject's log-likelihood that are the same in every cluster."""
    p, n = scans.n_rois, scans.n
    # Standardised series lie on spheres; their density is taken against the uniform one.
    sphere = n / 2 * np.log(np.pi * n) + math.log(2) - gammaln(n / 2)
    # Laplace's constant, and its first correction as it is for unrelated ROIs.
    laplace = math.log(2 * math.pi) / 2 + (1 / n + 1 / df - 1 / (n + df)) / 6
    return log_normaliser(df, n, p) + scans.standardized * p * (sphere + laplace)

"""The Bayesian model that is sampled: the data of a fit, and the priors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from rccm_prob.arrays import Floats
from rccm_prob.kernels.simd.workspace import padded, to_blocks
from rccm_prob.posterior.priors import Prior


@dataclass(frozen=True)
class Model:
    sample: Floats
    """Each subject's covariance matrix, or correlation matrix if `standardized`."""
    n: Floats
    standardized: bool
    n_clusters: int
    prior: Prior

    @property
    def n_subjects(self) -> int:
        return len(self.sample)

    @property
    def n_rois(self) -> int:
        return self.sample.shape[-1]

    @cached_property
    def blocks(self) -> Floats:
        return to_blocks(self.sample)

    @cached_property
    def padded_n(self) -> Floats:
        return padded(self.n, self.n_rois)

    def normaliser(self, df: float) -> Floats:
        """The terms of each subject's log-likelihood that are the same in every cluster."""
        p, n = self.n_rois, self.n
        halves = (df - np.arange(p)) / 2
        gammas = gammaln(halves + n[:, None] / 2).sum(axis=1) - gammaln(halves).sum()
        if not self.standardized:
            return gammas - n * p / 2 * np.log(np.pi * df)
        # Standardised series lie on spheres; their density is taken against the uniform one.
        sphere = n / 2 * np.log(n / df) + math.log(2) - gammaln(n / 2)
        # Laplace's constant, and its first correction as it is for unrelated ROIs.
        laplace = math.log(2 * math.pi) / 2 + (1 / n + 1 / df - 1 / (n + df)) / 6
        return gammas + p * (sphere + laplace)

"""The distribution that is sampled: the scans of a fit, and the priors."""

from dataclasses import dataclass

from rccm_prob.data.scans import Scans
from rccm_prob.posterior.priors import Hyperprior


@dataclass(frozen=True)
class Target:
    scans: Scans
    n_clusters: int
    prior: Hyperprior

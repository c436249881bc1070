"""The distribution of a subject's scan with the subject's precision matrix integrated out."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, multigammaln, softmax

from rccm_prob.arrays import Floats, symmetrize
from rccm_prob.distributions.gaussian import GaussianLikelihood
from rccm_prob.distributions.matrices import as_matrices, as_sizes, log_det
from rccm_prob.distributions.wishart import WishartMixture


class MarginalLikelihood:
    """Likelihood of whole scans under the mixture with `weights`, `means` and `df`.

    A scan enters through its (..., p, p) covariance S, with divisor n, and its size n. With
    Ψ = df × mean⁻¹, its log-likelihood in one cluster is::

        log Γ_p((df + n)/2) − log Γ_p(df/2) − (n p / 2) log π
            + (df/2) log|Ψ| − ((df + n)/2) log|Ψ + n S|

    >>> model = MarginalLikelihood([0.5, 0.5], [np.eye(2), 4 * np.eye(2)], df=30)
    >>> model.responsibilities(np.eye(2), n_samples=50).round(3).tolist()
    [1.0, 0.0]
    """

    def __init__(self, weights: Any, means: Any, df: float) -> None:
        self.mixture = WishartMixture(weights, means, df)
        self.weights, self.means, self.df = (
            self.mixture.weights,
            self.mixture.means,
            self.mixture.df,
        )
        self._rate = self.df * symmetrize(np.linalg.inv(self.means))

    @property
    def mean(self) -> Floats:
        """The mean of a volume, which is zero."""
        return np.zeros(self.means.shape[-1])

    def _update(self, covariance: Any, n_samples: Any) -> tuple[Floats, Floats]:
        covariance = as_matrices("covariance", covariance, self.means.shape[-1])
        n = as_sizes(n_samples)[..., None]
        return self._rate + n[..., None, None] * covariance[..., None, :, :], n

    def component_log_prob(self, covariance: Any, n_samples: Any) -> Floats:
        """The (..., G) log-likelihood of each scan in each cluster."""
        rate, n = self._update(covariance, n_samples)
        p, df = self.means.shape[-1], self.df
        return (
            multigammaln((df + n) / 2, p)
            - multigammaln(df / 2, p)
            - n * p / 2 * np.log(np.pi)
            + df / 2 * log_det("means", self._rate)
            - (df + n) / 2 * log_det("covariance", rate)
        )

    def _log_joint(self, covariance: Any, n_samples: Any) -> Floats:
        return self.mixture.log_weights + self.component_log_prob(covariance, n_samples)

    def log_prob(self, covariance: Any, n_samples: Any) -> Floats:
        """The log-likelihood of each scan under the mixture."""
        return logsumexp(self._log_joint(covariance, n_samples), axis=-1)

    def responsibilities(self, covariance: Any, n_samples: Any) -> Floats:
        """The (..., G) probabilities that each scan belongs to each cluster."""
        return softmax(self._log_joint(covariance, n_samples), axis=-1)

    def posterior_mean(self, covariance: Any, n_samples: Any) -> Floats:
        """Each subject's expected precision matrix, given the scan."""
        rate, n = self._update(covariance, n_samples)
        shares = self.responsibilities(covariance, n_samples) * (self.df + n)
        return symmetrize(np.einsum("...g,...gij->...ij", shares, np.linalg.inv(rate)))

    def sample(self, n_subjects: int, n_samples: int, seed: Any = None) -> Floats:
        """Draw a (n_subjects, n_samples, p) array of scans."""
        rng = np.random.default_rng(seed)
        return GaussianLikelihood(self.mixture.sample(n_subjects, rng)).sample(n_samples, rng)

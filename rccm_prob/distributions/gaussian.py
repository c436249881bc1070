"""The distribution of a subject's volumes, given the subject's precision matrix."""

from typing import Any

import numpy as np

from rccm_prob.arguments import whole_number
from rccm_prob.arrays import Floats
from rccm_prob.distributions.matrices import as_matrices, as_sizes, cholesky, log_det
from rccm_prob.errors import InputError


class GaussianLikelihood:
    """Independent zero-mean Gaussian volumes with the given (..., p, p) precision.

    >>> likelihood = GaussianLikelihood(np.eye(3))
    >>> scan = likelihood.sample(100, seed=0)
    >>> total = likelihood.log_likelihood(scan.T @ scan / 100, n_samples=100)
    >>> bool(np.isclose(total, likelihood.log_prob(scan).sum()))
    True
    """

    def __init__(self, precision: Any) -> None:
        self.precision = as_matrices("precision", precision)
        self._size = self.precision.shape[-1]
        self._constant = log_det("precision", self.precision) - self._size * np.log(2 * np.pi)

    @property
    def mean(self) -> Floats:
        return np.zeros(self.precision.shape[:-1])

    def log_prob(self, series: Any) -> Floats:
        """Log-density (..., time) of each volume of a (..., time, p) array."""
        series = np.asarray(series, dtype=np.float64)
        if series.shape[-1:] != (self._size,) or not np.isfinite(series).all():
            raise InputError(f"series must be finite and (..., time, {self._size}).")
        constant = self._constant if series.ndim == 1 else np.expand_dims(self._constant, -1)
        return (constant - (series @ self.precision * series).sum(axis=-1)) / 2

    def log_likelihood(self, covariance: Any, n_samples: Any) -> Floats:
        """Summed log-density of `n_samples` volumes with this covariance (divisor n)."""
        covariance = as_matrices("covariance", covariance, self._size)
        trace = np.einsum("...ij,...ij->...", covariance, self.precision)
        return as_sizes(n_samples) * (self._constant - trace) / 2

    def sample(self, n_samples: int, seed: Any = None) -> Floats:
        """Draw a (..., n_samples, p) array."""
        shape = (*self.precision.shape[:-2], whole_number("n_samples", n_samples), self._size)
        noise = np.random.default_rng(seed).standard_normal(shape)
        return noise @ np.linalg.inv(cholesky("precision", self.precision))

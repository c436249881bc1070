"""The distribution of a subject's precision matrix: one Wishart, or a mixture of them."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, multigammaln, softmax

from rccm_prob.arguments import number
from rccm_prob.arrays import Floats, symmetrize
from rccm_prob.distributions.matrices import as_matrices, cholesky, log_det, shape_of
from rccm_prob.errors import InputError


class Wishart:
    """Wishart distribution with the given mean and degrees of freedom; its scale is mean / df.

    `mean` is (..., p, p), and leading axes broadcast against those of the argument.

    >>> wishart = Wishart(np.eye(2), df=5)
    >>> wishart.log_prob(wishart.sample(4, seed=0)).shape
    (4,)
    """

    def __init__(self, mean: Any, df: float) -> None:
        self.mean = as_matrices("mean", mean)
        self._factor = cholesky("mean", self.mean)
        self.df = number("df (lambda2)", df, above=self.mean.shape[-1] - 1)

    def log_prob(self, precision: Any) -> Floats:
        """Log-density of each positive-definite matrix in a (..., p, p) stack."""
        p, df = self.mean.shape[-1], self.df
        precision = as_matrices("precision", precision, p)
        trace = np.einsum("...ij,...ij->...", np.linalg.inv(self.mean), precision)
        return (
            (df - p - 1) / 2 * log_det("precision", precision)
            - df / 2 * (trace + log_det("mean", self.mean) + p * np.log(2 / df))
            - multigammaln(df / 2, p)
        )

    def sample(self, size: int | tuple[int, ...] | None = None, seed: Any = None) -> Floats:
        """Draw a (*size, ..., p, p) array, by Bartlett's decomposition."""
        rng = np.random.default_rng(seed)
        shape = (*shape_of(size), *self.mean.shape)
        index = np.arange(shape[-1])
        bartlett = np.tril(rng.standard_normal(shape), -1)
        bartlett[..., index, index] = np.sqrt(rng.chisquare(self.df - index, shape[:-1]))
        root = self._factor @ bartlett
        return symmetrize(root @ np.swapaxes(root, -1, -2)) / self.df


class WishartMixture:
    """Mixture of G Wisharts with `weights` (G,), `means` (G, p, p) and a shared `df`.

    >>> mixture = WishartMixture([0.5, 0.5], [np.eye(2), 3 * np.eye(2)], df=20)
    >>> mixture.responsibilities(np.eye(2)).round(3).tolist()
    [1.0, 0.0]
    """

    def __init__(self, weights: Any, means: Any, df: float) -> None:
        self.components = Wishart(means, df)
        self.means, self.df = self.components.mean, self.components.df
        self.weights = np.asarray(weights, dtype=np.float64)
        if self.means.ndim != 3 or self.weights.shape != self.means.shape[:1]:
            raise InputError(
                "weights must be (G,) and means (G, p, p); got "
                f"{self.weights.shape} and {self.means.shape}."
            )
        if not ((self.weights >= 0).all() and abs(self.weights.sum() - 1) < 1e-8):
            raise InputError(f"weights must be non-negative and sum to 1; got {self.weights}.")
        with np.errstate(divide="ignore"):
            self.log_weights = np.log(self.weights)

    @property
    def mean(self) -> Floats:
        return np.tensordot(self.weights, self.means, axes=1)

    def _log_joint(self, precision: Any) -> Floats:
        stack = as_matrices("precision", precision)[..., None, :, :]
        return self.log_weights + self.components.log_prob(stack)

    def log_prob(self, precision: Any) -> Floats:
        """Log-density of each matrix in a (..., p, p) stack."""
        return logsumexp(self._log_joint(precision), axis=-1)

    def responsibilities(self, precision: Any) -> Floats:
        """The (..., G) probabilities that each matrix came from each component."""
        return softmax(self._log_joint(precision), axis=-1)

    def sample(
        self,
        size: int | tuple[int, ...] | None = None,
        seed: Any = None,
        return_labels: bool = False,
    ) -> Any:
        """Draw a (*size, p, p) array, and with `return_labels` the components too."""
        rng = np.random.default_rng(seed)
        labels = rng.choice(len(self.weights), size=shape_of(size), p=self.weights)
        draws = Wishart(self.means[labels], self.df).sample(seed=rng)
        return (draws, labels) if return_labels else draws

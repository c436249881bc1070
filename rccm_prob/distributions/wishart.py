"""The distribution of a subject's precision matrix: one Wishart, or a mixture of them."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, multigammaln, softmax

from rccm_prob.arguments import number
from rccm_prob.arrays import Floats, symmetrize
from rccm_prob.distributions.conjugate import log_normaliser, posterior_covariance
from rccm_prob.distributions.matrices import as_matrices, as_sizes, cholesky, log_det, shape_of
from rccm_prob.errors import InputError


def wishart_constant(df: Any, n_rois: int) -> Floats:
    """The terms of the Wishart's log-density that hold neither the matrix nor its mean."""
    return df * n_rois / 2 * np.log(df / 2) - multigammaln(df / 2, n_rois)


class Wishart:
    """The Wishart distribution with a given mean M and ν degrees of freedom; its scale is M / ν.

    Leading axes broadcast against each other and against those of a method's argument.

    Parameters
    ----------
    mean : (..., p, p) array
        Positive-definite matrices M.
    df : number or (...) array
        ν, above p − 1. It is the model's `lambda2`.

    Examples
    --------
    >>> wishart = Wishart(np.eye(2), df=5)
    >>> wishart.log_prob(wishart.sample(4, seed=0)).shape
    (4,)
    """

    def __init__(self, mean: Any, df: Any) -> None:
        self.mean = as_matrices("mean", mean)
        self._factor, self._size = cholesky("mean", self.mean), self.mean.shape[-1]
        checked = [number("df (lambda2)", x, above=self._size - 1) for x in np.ravel(df).tolist()]
        self.df: Any = np.reshape(checked, np.shape(df)) if np.ndim(df) else checked[0]

    @cached_property
    def _centre(self) -> Floats:
        return symmetrize(np.linalg.inv(self.mean))

    def log_prob(self, precision: Any) -> Floats:
        """The log-density of each matrix.

        Parameters
        ----------
        precision : (..., p, p) array
            Positive-definite matrices Ω.

        Returns
        -------
        (...) array
            ((ν − p − 1) log det Ω − ν tr M⁻¹Ω − ν log det(2M / ν)) / 2 − log Γ_p(ν / 2).
        """
        p, df = self._size, self.df
        precision = as_matrices("precision", precision, p)
        trace = np.einsum("...ij,...ij->...", self._centre, precision)
        return (
            (df - p - 1) / 2 * log_det("precision", precision)
            - df / 2 * (trace + log_det("mean", self.mean))
            + wishart_constant(df, p)
        )

    def _update(self, covariance: Any, n_samples: Any) -> tuple[Floats, Floats]:
        covariance, n = as_matrices("covariance", covariance, self._size), as_sizes(n_samples)
        return posterior_covariance(self._centre, self.df, covariance, n), self.df + n

    def posterior(self, covariance: Any, n_samples: Any) -> "Wishart":
        """The distribution of a precision matrix after its scan is seen.

        Parameters
        ----------
        covariance, n_samples
            Each scan's (..., p, p) covariance S, with divisor n, and its (...) size n.

        Returns
        -------
        Wishart
            With ν + n degrees of freedom, and the mean (ν + n) (ν M⁻¹ + n S)⁻¹.
        """
        inverse, df = self._update(covariance, n_samples)
        return Wishart(symmetrize(np.linalg.inv(inverse)), df)

    def log_evidence(self, covariance: Any, n_samples: Any) -> Floats:
        """A scan's log-likelihood, with its precision matrix integrated out.

        Parameters
        ----------
        covariance, n_samples
            Each scan's (..., p, p) covariance S, with divisor n, and its (...) size n.

        Returns
        -------
        (...) array
            By the formula of `MarginalLikelihood`.
        """
        inverse, total = self._update(covariance, n_samples)
        updated = log_det("covariance", inverse) + self._size * np.log(total / self.df)
        normaliser = log_normaliser(self.df, as_sizes(n_samples), self._size)
        return normaliser - (self.df * log_det("mean", self.mean) + total * updated) / 2

    def sample(self, size: int | tuple[int, ...] | None = None, seed: Any = None) -> Floats:
        """Draw matrices, by Bartlett's decomposition.

        Parameters
        ----------
        size
            The number or shape of the draws.
        seed
            An integer or a NumPy generator.

        Returns
        -------
        (size, ..., p, p) array
            Without `size`, one draw for each mean.
        """
        rng, df = np.random.default_rng(seed), np.asarray(self.df)[..., None, None]
        shape = (*shape_of(size), *np.broadcast_shapes(self.mean.shape, df.shape))
        index = np.arange(self._size)
        bartlett = np.tril(rng.standard_normal(shape), -1)
        bartlett[..., index, index] = np.sqrt(rng.chisquare(df[..., 0] - index, shape[:-1]))
        root = self._factor @ bartlett
        return symmetrize(root @ np.swapaxes(root, -1, -2)) / df


class WishartMixture:
    """A mixture of G Wisharts, Σ_g weight_g Wishart(mean_g, df): the prior of a subject's matrix.

    Parameters
    ----------
    weights : (G,) or (subject, G) array
        The clusters' shares, which sum to 1.
    means : (G, p, p) or (subject, G, p, p) array
        The clusters' precision matrices. They and the weights may differ by scan.
    df
        The degrees of freedom of every component, above p − 1.

    References
    ----------
    DiLernia et al. (2022), Penalized model-based clustering of fMRI data, Biostatistics 23,
    825–843.

    Examples
    --------
    >>> mixture = WishartMixture([0.5, 0.5], [np.eye(2), 3 * np.eye(2)], df=20)
    >>> mixture.responsibilities(np.eye(2)).round(3).tolist()
    [1.0, 0.0]
    """

    def __init__(self, weights: Any, means: Any, df: float) -> None:
        self.components = Wishart(means, number("df (lambda2)", df))
        self.means, self.df = self.components.mean, self.components.df
        self.weights = np.asarray(weights, dtype=np.float64)
        shorter, self._shape = sorted([self.weights.shape, self.means.shape[:-2]], key=len)
        if not shorter or shorter != self._shape[-len(shorter) :]:
            raise InputError(
                "weights must be (..., G) and means (..., G, p, p); got "
                f"{self.weights.shape} and {self.means.shape}."
            )
        if not ((self.weights >= 0).all() and (abs(self.weights.sum(axis=-1) - 1) < 1e-8).all()):
            raise InputError(f"weights must be non-negative and sum to 1; got {self.weights}.")
        with np.errstate(divide="ignore"):
            self.log_weights = np.log(self.weights)

    @property
    def mean(self) -> Floats:
        """The (..., p, p) weighted mean of the components' means."""
        return np.einsum("...g,...gij->...ij", self.weights, self.means)

    def _log_joint(self, precision: Any) -> Floats:
        stack = as_matrices("precision", precision)[..., None, :, :]
        return self.log_weights + self.components.log_prob(stack)

    def log_prob(self, precision: Any) -> Floats:
        """The log-density of each matrix.

        Parameters
        ----------
        precision : (..., p, p) array
            Positive-definite matrices Ω.

        Returns
        -------
        (...) array
            The log of the weighted sum of the components' densities.
        """
        return logsumexp(self._log_joint(precision), axis=-1)

    def responsibilities(self, precision: Any) -> Floats:
        """The probability that each matrix came from each component.

        Parameters
        ----------
        precision : (..., p, p) array
            Positive-definite matrices Ω.

        Returns
        -------
        (..., G) array
            In proportion to weight times density.
        """
        return softmax(self._log_joint(precision), axis=-1)

    def sample(
        self,
        size: int | tuple[int, ...] | None = None,
        seed: Any = None,
        return_labels: bool = False,
    ) -> Any:
        """Draw a component, and then a matrix from it.

        Parameters
        ----------
        size
            The number or shape of the draws.
        seed
            An integer or a NumPy generator.
        return_labels
            Return the components too.

        Returns
        -------
        (size, ..., p, p) array
            With `return_labels`, a pair of it and the (size, ...) components.
        """
        rng, scans = np.random.default_rng(seed), self._shape[:-1]
        uniform = rng.random((*shape_of(size), *scans, 1))
        labels = (uniform >= self.weights.cumsum(axis=-1)[..., :-1]).sum(axis=-1)
        means = np.broadcast_to(self.means, (*self._shape, *self.means.shape[-2:]))
        draws = Wishart(means[*np.indices(scans), labels], self.df).sample(seed=rng)
        return (draws, labels) if return_labels else draws

"""The Bayesian model that is sampled: the data of a fit, and the priors."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln

from rccm_prob.arguments import number
from rccm_prob.arrays import Floats, symmetrize
from rccm_prob.distributions.matrices import as_matrices, cholesky
from rccm_prob.distributions.wishart import Wishart
from rccm_prob.errors import InputError
from rccm_prob.kernels.workspace import padded, to_blocks


@dataclass(frozen=True)
class Prior:
    """Ω_0g⁻¹ ~ Wishart with mean `precision`⁻¹ and `strength` degrees of freedom; weights ~
    Dirichlet(`concentration`); λ2 − (p − 1) is log-normal, or fixed if `df_spread` is 0.
    """

    precision: Floats
    strength: float
    concentration: float
    df_median: float
    df_spread: float

    @property
    def df_floor(self) -> float:
        return len(self.precision) - 1.0

    def log_df_density(self, log_excess: float) -> float:
        centre = math.log(self.df_median - self.df_floor)
        return -(((log_excess - centre) / self.df_spread) ** 2) / 2

    def sample(
        self, rng: np.random.Generator, size: int, n_clusters: int
    ) -> tuple[Floats, Floats, Floats]:
        """Draws of the weights, λ2 and the clusters' Ω_0g⁻¹."""
        weight = rng.dirichlet(np.full(n_clusters, self.concentration), size)
        excess = (self.df_median - self.df_floor) * rng.lognormal(0, self.df_spread, size)
        wishart = Wishart(symmetrize(np.linalg.inv(self.precision)), self.strength)
        return weight, self.df_floor + excess, wishart.sample((size, n_clusters), rng)


def make_prior(
    fit: xr.Dataset,
    *,
    precision: Any,
    strength: float | None,
    concentration: float,
    lambda2: float | None,
    lambda2_spread: float,
) -> Prior:
    p = fit.sizes["roi"]
    spread = number("prior_lambda2_spread", lambda2_spread, least=0, most=5)
    if lambda2 is None:
        lambda2 = p + float(fit.n_effective.mean()) if spread else float(fit.lambda2)
    return Prior(
        _centre(fit, fit.prior_precision if precision is None else precision),
        p + 2.0 if strength is None else number("prior_strength", strength, least=p),
        number("prior_concentration", concentration, above=0),
        number("prior_lambda2", lambda2, above=p - 1),
        spread,
    )


def _centre(fit: xr.Dataset, precision: Any) -> Floats:
    p, rois = fit.sizes["roi"], fit.roi.values
    wanted = f"prior_precision must be one {p} × {p} matrix over the fit's ROIs"
    try:
        if {"roi", "roi_2"} <= set(getattr(precision, "indexes", ())):
            precision = precision.sel(roi=rois, roi_2=rois)
        values = np.asarray(precision, dtype=np.float64)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{wanted}, such as fit.prior_precision.") from None
    if values.shape != (p, p):
        raise InputError(f"{wanted}; got shape {values.shape}.")
    cholesky("prior_precision", as_matrices("prior_precision", values))
    return np.ascontiguousarray(symmetrize(values))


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

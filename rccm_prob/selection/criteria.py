"""AIC, BIC and ICL. Lower is better."""

import numpy as np
import xarray as xr
from scipy.special import entr

from rccm_prob.arguments import one_of
from rccm_prob.arrays import Floats, Ints
from rccm_prob.distributions.gaussian import GaussianLikelihood
from rccm_prob.fitting.saved import marginal_log_likelihood, scans_of
from rccm_prob.results.schema import design_of, require_fit, result_attrs

NAMES = ("aic", "bic", "icl")


def information_criteria(fit: xr.Dataset, level: str = "cluster") -> xr.Dataset:
    """A fit's AIC, BIC and ICL, of which lower is better.

    With deviance D and k parameters, AIC = D + 2k and BIC = D + k log N. ICL is BIC plus twice the
    responsibilities' entropy.

    Parameters
    ----------
    fit
        A result of `fit`.
    level : "cluster" or "subject"
        "cluster", for comparing numbers of clusters, takes the marginal likelihood with persons as
        the N observations. It counts the clusters' non-zero entries, the weights, λ2, and the
        entries of covariates' effects and factors' loadings. "subject", for comparing `lambda1`,
        sums over scans, each with its Gaussian likelihood, non-zero entries and effective size.

    Returns
    -------
    xarray.Dataset
        The numbers `aic`, `bic` and `icl`.

    References
    ----------
    Biernacki, Celeux and Govaert (2000), Assessing a mixture model for clustering with the
    integrated completed likelihood, IEEE Transactions on Pattern Analysis and Machine
    Intelligence 22, 719–725.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> one, two = (information_criteria(rp.fit(rp.simulate(2), count)) for count in (1, 2))
    >>> bool(two.bic < one.bic)
    True
    """
    fit = require_fit(fit)
    covariance, n = fit.sample_covariance.values, fit.n_effective.values
    if one_of("level", level, ("cluster", "subject")) == "subject":
        values = subject_criteria(
            covariance, n, fit.subject_precision.values, fit.responsibility.values
        )
    else:
        values = cluster_criteria(
            marginal_log_likelihood(fit, fit),
            fit.cluster_precision.values,
            fit.marginal_responsibility.values[scans_of(fit).units.first_scan],
            design_of(fit).n_effects + fit.attrs.get("n_factors", 0),
            fit.attrs["lambda2_estimated"],
        )
    return xr.Dataset(values, attrs=result_attrs("criteria", level=level))


def cluster_criteria(
    log_likelihood: Floats, clusters: Floats, shares: Floats, n_shifts: int, df_estimated: bool
) -> dict[str, float]:
    """`shares` is by person, and `n_shifts` counts covariates' effects and factors."""
    p = clusters.shape[-1]
    count = int(_free_entries(clusters).sum()) + len(clusters) - 1 + df_estimated
    count += n_shifts * p * (p + 1) // 2
    return _criteria(-2 * log_likelihood.sum(), count, count * np.log(len(shares)), shares)


def subject_criteria(
    covariance: Floats, n: Floats, precision: Floats, responsibility: Floats
) -> dict[str, float]:
    deviance = -2 * GaussianLikelihood(precision).log_likelihood(covariance, n).sum()
    counts = _free_entries(precision)
    return _criteria(deviance, counts.sum(), float(counts @ np.log(n)), responsibility)


def _free_entries(matrices: Floats) -> Ints:
    return (np.count_nonzero(matrices, axis=(1, 2)) + matrices.shape[-1]) // 2


def _criteria(
    deviance: float, count: int, bic_penalty: float, responsibility: Floats
) -> dict[str, float]:
    bic = float(deviance + bic_penalty)
    return {
        "aic": float(deviance + 2 * count),
        "bic": bic,
        "icl": bic + 2 * float(entr(responsibility).sum()),
    }

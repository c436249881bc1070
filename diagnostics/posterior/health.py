"""Whether the chains have converged, and whether leave-one-out estimates can be trusted."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diagnostics.errors import DiagnosticsError
from diagnostics.posterior.reading import group_of, is_independent
from diagnostics.results import Floats, Ints

FEWEST_DRAWS = 25
PARETO_LIMIT = 0.7
CLUSTER_PARAMETERS = (
    "weight",
    "lambda2",
    "similarity",
    "cluster_precision",
    "cluster_partial_correlation",
    "covariate_effect",
)
_SUSPECTS = 100
_COLUMNS_AT_ONCE = 1000


def sampler_health(posterior: Any) -> pd.DataFrame:
    """Judge the chains by ArviZ's R-hat and effective sample sizes.

    Of a variable with many entries, the 100 whose chains differ most and the 100 slowest are
    judged. A lone chain is split in halves.

    Parameters
    ----------
    posterior
        The result of `rp.sample_posterior`.

    Returns
    -------
    DataFrame
        A row a variable: the largest `r_hat` (NaN for independent draws), and the least `ess_bulk`
        and `ess_tail`.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16,
    667–718.
    """
    import arviz

    draws = _enough_draws(posterior, "posterior")
    rows, chained = {}, not is_independent(posterior)
    for name in (*CLUSTER_PARAMETERS, "membership_logit"):
        if name not in draws:
            continue
        values = draws[name].values.reshape(*draws[name].shape[:2], -1)
        chosen = values[:, :, _suspects(values)]
        if len(chosen) == 1:
            chosen = _halves(chosen)
        data = xr.Dataset({name: (("chain", "draw", "entry"), chosen)})
        rows[name] = {
            "r_hat": float(arviz.rhat(data)[name].max()) if chained else np.nan,
            "ess_bulk": float(arviz.ess(data, method="bulk")[name].min()),
            "ess_tail": float(arviz.ess(data, method="tail", prob=(0.05, 0.95))[name].min()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def pareto_k(posterior: Any) -> pd.Series:
    """Find the subjects whose terms of `arviz.loo` are unreliable.

    Parameters
    ----------
    posterior
        The result of `rp.sample_posterior`.

    Returns
    -------
    Series
        Pareto k of each subject, or person. Above 0.7 is unreliable.

    References
    ----------
    Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using leave-one-out
    cross-validation and WAIC. Statistics and Computing 27, 1413–1432.
    """
    import arviz

    likelihood = _enough_draws(posterior, "log_likelihood")
    scan = likelihood["scan"]
    units = likelihood.get_index(scan.dims[-1])
    if not np.ptp(scan.values, axis=(0, 1)).any():  # Nothing is left to importance sampling.
        return pd.Series(0.0, units, name="pareto_k")
    # Left to itself, ArviZ would find the efficiency of every entry of every cluster's matrix.
    efficiency = 1.0
    if not is_independent(posterior):
        efficiency = float(arviz.ess(likelihood, method="mean", relative=True)["scan"].mean())
    if isinstance(posterior, xr.DataTree) and arviz.__version__.startswith("0."):
        posterior = arviz.from_datatree(posterior)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", UserWarning)  # It warns of the values that are returned.
        loo = arviz.loo(posterior, pointwise=True, reff=min(1.0, efficiency))
    return pd.Series(np.asarray(loo.pareto_k), units, name="pareto_k")


def _enough_draws(posterior: Any, name: str) -> xr.Dataset:
    group = group_of(posterior, name)
    if (count := group.sizes.get("draw", 1)) < FEWEST_DRAWS or "chain" not in group.dims:
        raise DiagnosticsError(
            f"Judging the sampler needs chains of at least {FEWEST_DRAWS} draws; got {count}. "
            "Raise draws."
        )
    return group


def _halves(values: Floats) -> Floats:
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]])


def _suspects(values: Floats) -> Ints:
    """The entries of a (chain, draw, entry) array that are worth ArviZ's time."""
    disagreement, slowness = np.empty((2, values.shape[2]))
    for first in range(0, values.shape[2], _COLUMNS_AT_ONCE):
        columns = slice(first, first + _COLUMNS_AT_ONCE)
        part = _halves(values[:, :, columns])
        variance = part.var(axis=(0, 1)) + np.finfo(float).tiny
        disagreement[columns] = part.mean(axis=1).var(axis=0) / variance
        slowness[columns] = -np.diff(part, axis=1).var(axis=(0, 1)) / variance
    return np.union1d(disagreement.argsort()[-_SUSPECTS:], slowness.argsort()[-_SUSPECTS:])

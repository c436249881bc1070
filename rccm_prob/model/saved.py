"""The way from a fit's dataset to the model's values, and back."""

import json
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.data.scans import Scans
from rccm_prob.distributions.marginal import MarginalLikelihood
from rccm_prob.model.parameters import Parameters, Prior
from rccm_prob.results.schema import require_fit


def distribution(fit: xr.Dataset) -> MarginalLikelihood:
    """The fitted model, as the distribution of a scan. Its `mixture` is that of a subject's matrix.

    >>> import rccm_prob as rp
    >>> fit = rp.fit(rp.simulate(2), 2)
    >>> scores = distribution(fit).log_prob(fit.sample_covariance, fit.n_effective)
    >>> bool(np.allclose(scores, fit.log_likelihood))
    True
    """
    return parameters_of(require_fit(fit)).distribution()


def parameters_of(fit: xr.Dataset) -> Parameters:
    return Parameters(fit.weight.values, fit.cluster_precision.values, float(fit.lambda2))


def prior_of(fit: xr.Dataset) -> Prior:
    return Prior(fit.prior_precision.values, float(fit.prior_strength))


def scans_of(fit: xr.Dataset) -> Scans:
    rois, signals = fit.roi.values.tolist(), json.loads(fit.attrs.get("dependent_rois", "[]"))
    return Scans(
        np.require(fit.sample_covariance.values, np.float64, ["C", "W"]),
        np.array(fit.n_effective.values, np.float64),
        rois,
        bool(fit.attrs["standardized"]),
        restored=np.reshape([[signal[roi] for roi in rois] for signal in signals], (-1, len(rois))),
    )


def model_variables(parameters: Parameters, prior: Prior) -> dict[str, Any]:
    """The inverse of `parameters_of` and `prior_of`."""
    return {
        "weight": parameters.weight,
        "cluster_precision": parameters.precision,
        "lambda2": parameters.df,
        "prior_precision": prior.precision,
        "prior_strength": prior.strength,
    }


def scan_attrs(scans: Scans) -> dict[str, Any]:
    """The attributes that `scans_of` and `require_fit` read."""
    return {
        "standardized": scans.standardized,
        "n_subjects": len(scans),
        "n_rois": scans.n_rois,
        "dependent_rois": [dict(zip(scans.rois, s, strict=True)) for s in scans.restored.tolist()],
    }

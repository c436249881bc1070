"""The way from a fit's dataset to the model's values, and back."""

import json
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats, batches, unit_diagonal
from rccm_prob.data.persons import Persons
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.marginal import MarginalLikelihood
from rccm_prob.geometry import congruence
from rccm_prob.model.centres import Centres
from rccm_prob.model.parameters import Parameters, Prior
from rccm_prob.parallel import single_threaded_blas
from rccm_prob.results.schema import design_of, require_fit


def distribution(fit: xr.Dataset) -> MarginalLikelihood:
    """The fitted model, as the distribution of a scan. Its `mixture` is that of a subject's matrix.

    With covariates or factors each fitted scan has its own centres, so `means` is then
    (subject, cluster, roi, roi_2).

    >>> import rccm_prob as rp
    >>> fit = rp.fit(rp.simulate(2), 2)
    >>> scores = distribution(fit).log_prob(fit.sample_covariance, fit.n_effective)
    >>> bool(np.allclose(scores, fit.log_likelihood))
    True
    """
    parameters, centres = parameters_of(require_fit(fit)), centres_of(fit)
    unmixing = centres.adjust(scans_of(fit)).unmixing
    if unmixing is None:
        return parameters.distribution()
    means = congruence(unmixing.transpose(0, 2, 1)[:, None], parameters.precision)
    return MarginalLikelihood(parameters.weight, means, parameters.df)


def adjusted_covariance(fit: xr.Dataset) -> xr.DataArray:
    """Each scan's covariance matrix as it would be at the cohort's average covariates.

    Clusters, factors and the scan's own deviation stay in. Correlation matrices are rescaled to
    remain so. Without `adjust_for` this is `sample_covariance`.

    >>> import rccm_prob as rp
    >>> fit = rp.fit(rp.simulate(2, n_sites=3), 2, adjust_for=["site"])
    >>> adjusted_covariance(fit).shape
    (104, 10, 10)
    """
    scans = scans_of(require_fit(fit))
    with single_threaded_blas():
        adjusted = centres_of(fit).without_factors().adjust(scans).covariance.copy()
    for batch in batches(len(scans), scans.n_rois) if scans.standardized else ():
        adjusted[batch] = unit_diagonal(adjusted[batch])
    labelled = fit.sample_covariance.copy(data=adjusted).rename("adjusted_covariance")
    return labelled.assign_attrs(long_name="covariance, less the covariates' effects")


def marginal_log_likelihood(fit: xr.Dataset, scans: xr.Dataset) -> Floats:
    """Of the fit's own `scans` or a prediction's, with matrices and scores integrated out."""
    if "model_reference" in fit.data_vars:
        return scans.log_likelihood.values + np.asarray(scans.data_vars.get("score_log_prob", 0))
    covariance, n = scans.sample_covariance.values, scans.n_effective.values
    model, parts = parameters_of(fit).distribution(), batches(len(n), covariance.shape[-1])
    return np.concatenate([model.log_prob(covariance[part], n[part]) for part in parts])


def centres_of(fit: xr.Dataset) -> Centres:
    return Centres.from_fit(fit, design_of(fit))


def persons_of(fit: xr.Dataset) -> Persons:
    if "person_label" in fit.data_vars:
        return Persons.of(fit.subject_person.values)
    return Persons.one_each(fit.sizes["subject"])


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
        design=design_of(fit),
        persons=persons_of(fit),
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
        "adjust_for": [covariate.name for covariate in scans.design.covariates],
        "covariates": scans.design.to_json(),
        "n_subjects": len(scans),
        "n_rois": scans.n_rois,
        "dependent_rois": [dict(zip(scans.rois, s, strict=True)) for s in scans.restored.tolist()],
    }

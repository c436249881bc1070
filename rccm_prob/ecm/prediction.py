"""Place new subjects in a fitted model."""

import json
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arrays import Ints
from rccm_prob.data.cohort import Cohort, as_cohort
from rccm_prob.data.scans import Scans
from rccm_prob.data.tables import numbered
from rccm_prob.ecm.assemble import describe_scans, describe_subjects
from rccm_prob.ecm.conditionals import expected_precision
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.settings import ESTIMATORS, check_subject_step, sample_sizes
from rccm_prob.errors import InputError, name_some
from rccm_prob.model.saved import parameters_of, prior_of, scans_of
from rccm_prob.networks.subjects import ClusterNetworks
from rccm_prob.parallel import single_threaded_blas
from rccm_prob.results.schema import cohort_coords, labelled, require_fit, result_attrs


def predict(fit: xr.Dataset, data: Any, *, effective_n: Any = None) -> xr.Dataset:
    """Responsibilities, networks and log-likelihoods of new subjects, the clusters held fixed.

    `data` is anything that `fit` takes, even one subject. ROIs are matched by name, or by
    position if `data` has no names. Series are prepared, and sample sizes found, as in the fit;
    if the fit was given numbers for `effective_n`, give them here too. The variables mean what
    they do in the fit.

    >>> import rccm_prob as rp
    >>> scans = rp.simulate(2).series
    >>> predict(rp.fit(scans[:100], 2), scans[100:]).responsibility.shape
    (4, 2)
    """
    fit = require_fit(fit)
    estimator, fitted, parameters = (
        ESTIMATORS[fit.attrs["method"]],
        scans_of(fit),
        parameters_of(fit),
    )
    with single_threaded_blas():
        cohort = _in_terms_of(fit, data)
        # Series are whitened by the fitted scans as they were measured.
        measured = fitted.unrestored_covariance()
        temporal = cohort.temporal_within(measured, fit.n_samples.values)
        if effective_n is None and (effective_n := fit.attrs["effective_n"]) == "given":
            raise InputError(
                "The fit was given its sample sizes as numbers, so pass effective_n for the new "
                "subjects too: numbers, 'auto' or 'nominal'."
            )
        estimated = isinstance(effective_n, str) and effective_n == "auto" and cohort.has_series
        n = temporal.n_effective if estimated else sample_sizes(cohort, effective_n)
        check_subject_step(cohort, n, parameters.df)
        scans = Scans.of(cohort, n, fitted.restored)
        objective = Objective(
            scans,
            len(parameters.weight),
            float(fit.lambda1),
            parameters.df,
            df_correction=float(fit.lambda2_correction),
        )
        subjects = estimator.place(objective, parameters)
        expected = expected_precision(scans, parameters, subjects.responsibility)
        information = prior_of(fit).information(parameters.df, fitted.n, fit.responsibility.values)
        clusters = ClusterNetworks(fit.cluster_edge.values, information)
        rule = clusters, float(fit.attrs["fdr"]), float(fit.edge_absence)
        values = describe_subjects(objective, parameters, subjects, expected, *rule)
    values |= describe_scans(cohort, scans, temporal)
    attrs = result_attrs("prediction", method=estimator.name, standardized=cohort.standardized)
    return labelled(values, cohort_coords(cohort), attrs)


def _in_terms_of(fit: xr.Dataset, data: Any) -> Cohort:
    """The new cohort with the fit's ROIs, in the fit's order and on its scale."""
    standardized, wanted = bool(fit.attrs["standardized"]), fit.roi.values.tolist()
    cohort = data if isinstance(data, Cohort) else as_cohort(data, standardize=standardized)
    if cohort.standardized != standardized:
        raise InputError(
            f"The fit's data were {'' if standardized else 'not '}standardised, so make the new "
            f"cohort with standardize={standardized}."
        )
    return cohort.select_rois(
        _positions(cohort, wanted, json.loads(fit.attrs["dropped_rois"])), wanted
    )


def _positions(cohort: Cohort, wanted: list[str], dropped: dict[str, str]) -> Ints:
    everything = sorted([*cohort.rois, *cohort.dropped_rois])
    unnamed = everything == numbered("roi-", len(everything))
    if unnamed and len(everything) == len(wanted) and not set(wanted) & set(everything):
        wanted = everything
    if unnamed and len(everything) not in (len(wanted), len(wanted) + len(dropped)):
        raise InputError(f"The new data have {len(everything)} ROIs and the fit has {len(wanted)}.")
    if absent := [name for name in wanted if name not in cohort.rois]:
        raise InputError(
            f"The new data lack usable values for the fit's ROIs {name_some(absent)}. Give the "
            "same ROIs, under the same names."
        )
    return np.array([cohort.rois.index(name) for name in wanted])

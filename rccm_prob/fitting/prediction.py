"""Place new subjects in a fitted model."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort, as_cohort
from rccm_prob.data.design import column
from rccm_prob.data.moments import Temporal
from rccm_prob.data.scans import Scans
from rccm_prob.data.tables import numbered
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.ecm.conditionals import expected_precision, memberships, subject_precision
from rccm_prob.ecm.estimator import Subjects
from rccm_prob.effects.new_levels import NewLevels
from rccm_prob.errors import InputError, name_some
from rccm_prob.fitting.persons.describe import as_persons, describe_persons
from rccm_prob.fitting.persons.model import PersonLevel
from rccm_prob.fitting.placement import Model
from rccm_prob.fitting.saved import parameters_of, persons_of, prior_of, scans_of
from rccm_prob.fitting.settings import (
    Settings,
    check_subject_step,
    persons_in,
    sample_sizes,
    settings_of,
)
from rccm_prob.fitting.subjects import (
    describe_deviations,
    describe_scans,
    describe_subjects,
    occupancy,
    person_coords,
)
from rccm_prob.networks.subjects import ClusterNetworks
from rccm_prob.parallel import single_threaded_blas
from rccm_prob.results.schema import cohort_coords, labelled, require_fit, result_attrs
from rccm_prob.subtypes.calibration import Calibration


def predict(
    fit: xr.Dataset, data: Any, *, effective_n: Any = None, person: str | None = None
) -> xr.Dataset:
    """Responsibilities, networks and log-likelihoods of new subjects, the fit held fixed.

    These are the fit's own steps, so the fitted scans get the fit's own memberships back.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`.
    data
        Anything that `fit` takes, even one subject. ROIs are matched by name, or by position if
        `data` has no names. Its `subject_info` needs the columns of `adjust_for`. A site that the
        fit never saw is estimated from the new scans taken there, so pass them together; so is,
        among states, a new person.
    effective_n : "auto", "nominal" or numbers, optional
        As in the fit by default. If the fit was given numbers, give them here too.
    person : str, optional
        By default the fit's column, if the new scans have it.

    Returns
    -------
    xarray.Dataset
        The fit's variables by subject and by person, with the same meanings.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> scans = rp.simulate(2).series
    >>> predict(rp.fit(scans[:100], 2), scans[100:]).responsibility.shape
    (4, 2)
    """
    fit = require_fit(fit)
    settings, fitted, parameters = settings_of(fit), scans_of(fit), parameters_of(fit)
    with single_threaded_blas():
        cohort = _in_terms_of(fit, data)
        info = cohort.subject_info
        if person is None and info is not None and settings.person in info.columns:
            person = settings.person
        if person and settings.estimator.fits_subjects:
            raise InputError("A fit of method='joint' has no persons; leave out person.")
        # Series are whitened by the fitted scans as they were measured.
        temporal = cohort.temporal_within(fitted.unrestored_covariance(), fit.n_samples.values)
        n = _sample_sizes(cohort, temporal, effective_n, settings.effective_n)
        check_subject_step(cohort, n, parameters.df)
        scans = replace(
            Scans.of(cohort, n, fitted.restored),
            design=fitted.design.of_new(info, len(cohort)),
            persons=persons_in(cohort, person),
        )
        if fitted.states:
            names = column(info, person, "person").to_numpy(str) if person else [""] * len(scans)
            known = pd.Index(fit.person.values).get_indexer(names)
            scans = scans.as_states(known, len(fitted.persons))
        level = PersonLevel.from_fit(fit) if person else None
        if level is None and scans.units.repeated:
            level = PersonLevel.without_visits(parameters)
        new = NewLevels.of(scans, info)
        values = _describe(fit, settings, parameters, scans, new, level)
    if person and scans.states:
        values["occupancy"] = occupancy(values["label"], settings.n_clusters, scans.persons)
    elif person and not level:
        values |= as_persons(values)
    values.pop("model_person_absence", None)
    values |= describe_scans(cohort, scans, temporal)
    attrs = result_attrs(
        "prediction",
        method=settings.method,
        standardized=cohort.standardized,
        person=person,
        cluster_by=settings.cluster_by,
        adjust_for=[covariate.name for covariate in scans.design.covariates],
    )
    return labelled(
        values, cohort_coords(cohort), attrs, person_coords(cohort, person, scans.persons)
    )


def _sample_sizes(cohort: Cohort, temporal: Temporal, effective_n: Any, as_fitted: str) -> Floats:
    if effective_n is None and (effective_n := as_fitted) == "given":
        raise InputError(
            "The fit was given its sample sizes as numbers, so pass effective_n for the new "
            "subjects too: numbers, 'auto' or 'nominal'."
        )
    estimated = isinstance(effective_n, str) and effective_n == "auto" and cohort.has_series
    return temporal.n_effective if estimated else sample_sizes(cohort, effective_n)


def _describe(
    fit: xr.Dataset,
    settings: Settings,
    parameters: Parameters,
    scans: Scans,
    new: NewLevels,
    level: PersonLevel | None,
) -> dict[str, Any]:
    model = Model.from_fit(fit)
    centres, placed = model.centres, model.place(scans, new)
    adjusted, shares = placed.adjust(scans), placed.responsibility
    objective = replace(
        settings.objective(adjusted),
        lambda2=parameters.df,
        df_correction=float(fit.lambda2_correction),
    )
    if shares is None:
        subjects = settings.estimator.place(objective, parameters)
    else:
        precision = subject_precision(adjusted, parameters, shares, objective.lambda1)
        subjects = Subjects(shares, shares.copy(), memberships(adjusted, parameters)[1], precision)
    expected = expected_precision(adjusted, parameters, subjects.responsibility)
    known = fit.marginal_responsibility if "model_confusion" in fit else fit.responsibility
    information = prior_of(fit).information(parameters.df, settings.n, known.values)
    clusters, absence = (
        ClusterNetworks(fit.cluster_edge.values, information),
        float(fit.edge_absence),
    )
    given = objective, parameters, subjects.responsibility, expected, clusters, settings.fdr
    values = describe_subjects(subjects, absence) | describe_deviations(*given, absence)[0]
    if centres.factors and (factors := placed.centres.factors):
        values["factor_score"] = centres.factors.standardized(factors.own_scores)
        values["score_log_prob"] = factors.log_prob()
    if centres.covariates:
        values["model_adjusted_covariance"] = placed.of_covariates().adjust(scans).covariance
    if level:
        first_scans = persons_of(fit).first_scan
        values |= describe_persons(
            level,
            placed.of_covariates().adjust(scans),
            values["responsibility"],
            clusters._replace(information=level.information(known.values[first_scans])),
            settings.fdr,
            objective.lambda1,
            float(fit.get("model_person_absence", absence)),
        )
    if calibration := Calibration.from_fit(fit):
        values["responsibility"] = calibration(values["responsibility"])
    return values


def _in_terms_of(fit: xr.Dataset, data: Any) -> Cohort:
    """The new cohort with the fit's ROIs, in the fit's order and on its scale."""
    standardized, wanted = bool(fit.attrs["standardized"]), fit.roi.values.tolist()
    cohort = data if isinstance(data, Cohort) else as_cohort(data, standardized, keep=wanted)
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

"""Place new subjects in a fitted model."""

import json
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort, as_cohort
from rccm_prob.data.tables import numbered
from rccm_prob.ecm import subjects
from rccm_prob.ecm.conditionals import Conditionals, normalise
from rccm_prob.ecm.model import Model
from rccm_prob.ecm.settings import check_subject_step, sample_sizes
from rccm_prob.ecm.solver import Solution, Solver
from rccm_prob.errors import FitError, InputError, name_some
from rccm_prob.parallel import single_threaded_blas
from rccm_prob.results.schema import cohort_coords, labelled, require_fit, result_attrs

_MAX_SUBJECT_STEPS = 500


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
    with single_threaded_blas():
        cohort = _in_terms_of(fit, data)
        temporal = cohort.temporal_within(fit.sample_covariance.values, fit.n_samples.values)
        if effective_n is None and (effective_n := fit.attrs["effective_n"]) == "given":
            raise InputError(
                "The fit was given its sample sizes as numbers, so pass effective_n for the new "
                "subjects too: numbers, 'auto' or 'nominal'."
            )
        estimated = isinstance(effective_n, str) and effective_n == "auto" and cohort.has_series
        n = temporal.n_effective if estimated else sample_sizes(cohort, effective_n)
        model = Model(
            fit.attrs["method"],
            cohort.covariance,
            n,
            fit.sizes["cluster"],
            float(fit.lambda1),
            float(fit.lambda2),
            df_correction=float(fit.lambda2_correction),
        )
        check_subject_step(cohort, n, model.lambda2)
        solution = _place(model, fit.weight.values, fit.cluster_precision.values)
        fitted = Conditionals.at(model, solution)
        fitted.information = _information(fit)
        expected = fitted.expected_precision(solution.responsibility)
        rule = fit.cluster_edge.values, float(fit.attrs["fdr"]), float(fit.edge_absence)
        values = subjects.describe_fit(fitted, solution, expected, *rule)
    values |= subjects.describe_scans(cohort, n, temporal)
    attrs = result_attrs("prediction", method=model.method, standardized=cohort.standardized)
    return labelled(values, cohort_coords(cohort), attrs)


def _information(fit: xr.Dataset) -> Floats:
    df, n = float(fit.lambda2), fit.n_effective.values
    return df * n / (df + n) @ fit.responsibility.values + float(fit.prior_strength)


def _place(model: Model, weight: Floats, precision: Floats) -> Solution:
    df = model.df_bounds[0]
    fitted = Conditionals(model, weight, precision, df, np.zeros((model.n_subjects, len(weight))))
    responsibility, log_likelihood = normalise(fitted.log_joint())
    log_likelihood += fitted.normaliser()
    solution = Solution(
        "converged", weight, precision, df, responsibility, log_likelihood, None, np.empty((0, 2))
    )
    if model.method == "marginal":
        return solution
    # The joint objective confirms whichever cluster a subject begins in, so begin in the one
    # that the marginal likelihood prefers.
    matrices = fitted.expected_precision(responsibility)
    solver = Solver(model)
    for _ in range(_MAX_SUBJECT_STEPS):
        previous, solution = solution, solver.evaluate(weight, precision, df, matrices)
        if solution.subjects is None or solution.status == "breakdown":
            raise FitError("The subject step broke down on these scans; check their ROIs.")
        matrices = solution.subjects
        if np.abs(solution.responsibility - previous.responsibility).max() < 1e-8:
            break
    return solution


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

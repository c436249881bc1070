"""Turn a finished search into the labelled result."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.moments import Temporal
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.conditionals import distances, expected_precision, leave_one_out
from rccm_prob.ecm.estimator import Estimator, Subjects
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.search import Search
from rccm_prob.ecm.settings import Settings
from rccm_prob.ecm.solver import Solution
from rccm_prob.model.parameters import Parameters, Prior
from rccm_prob.model.saved import model_variables, scan_attrs
from rccm_prob.networks.clusters import cluster_q_values
from rccm_prob.networks.edges import nonzero_edges
from rccm_prob.networks.subjects import ClusterNetworks, absence_rate, subject_edges
from rccm_prob.results.schema import cohort_coords, labelled, result_attrs


def assemble(cohort: Cohort, settings: Settings, found: Search, **extra_attrs: Any) -> xr.Dataset:
    objective, best = found.objective, largest_first(found.best)
    values = {
        **estimates(settings.estimator, objective, best, settings.fdr),
        **describe_scans(cohort, objective.scans, cohort.temporal),
        **_start_records(found),
        "converged": best.trace[-1, 1] <= settings.control.tol,
        "lambda1": objective.lambda1,
        "lambda3": objective.lambda3,
        "lambda2_correction": objective.df_correction,
    }
    attrs = result_attrs(
        "fit",
        method=settings.method,
        n_clusters=settings.n_clusters,
        **scan_attrs(objective.scans),
        effective_n=settings.effective_n,
        lambda2_estimated=objective.lambda2 is None,
        lambda2_ceiling=objective.df_bounds[1],
        fdr=settings.fdr,
        n_starts=settings.n_starts,
        init=settings.init,
        moves=settings.moves,
        stop="paper" if settings.control.paper_rule else "residual",
        tol=settings.control.tol,
        max_iter=settings.control.max_iter,
        seed=settings.seed,
        dropped_rois=cohort.dropped_rois,
        **extra_attrs,
    )
    return labelled(values, cohort_coords(cohort), attrs)


def _size_order(solution: Solution) -> Ints:
    """Clusters by falling size. Ties go by the matrices, so that no input order shows."""
    weight, precision = solution.parameters.weight, solution.parameters.precision
    sizes = np.bincount(solution.labels, minlength=len(weight))
    return np.lexsort((np.trace(precision, axis1=1, axis2=2), -weight.round(4), -sizes))


def largest_first(solution: Solution) -> Solution:
    order = _size_order(solution)
    return replace(
        solution,
        parameters=solution.parameters.take(order),
        responsibility=solution.responsibility[:, order],
    )


def estimates(
    estimator: Estimator, objective: Objective, best: Solution, fdr: float
) -> dict[str, Any]:
    """Parameters, memberships, subject matrices and both kinds of network."""
    scans, parameters = objective.scans, best.parameters
    fitted = scans, parameters, best.responsibility
    prior = objective.prior or Prior(np.tensordot(parameters.weight, parameters.precision, 1), 0.0)
    information = prior.information(parameters.df, scans.n, best.responsibility)
    left_out, loo_log_likelihood = leave_one_out(*fitted, information)
    expected = expected_precision(*fitted)
    if estimator.fits_subjects or objective.lambda3:
        q_values = np.full_like(parameters.precision, np.nan)
        clusters = ClusterNetworks(nonzero_edges(parameters.precision), information)
    else:
        q_values = cluster_q_values(*fitted, expected)
        clusters = ClusterNetworks(q_values <= fdr, information)
    by_evidence = not (estimator.fits_subjects or objective.lambda1)
    absence = absence_rate(*fitted, expected, clusters) if by_evidence else np.nan
    subjects = estimator.subjects(objective, best)
    return {
        **model_variables(parameters, prior),
        **describe_subjects(objective, parameters, subjects, expected, clusters, fdr, absence),
        "loo_responsibility": left_out,
        "loo_log_likelihood": loo_log_likelihood,
        "cluster_edge": clusters.edge,
        "cluster_edge_q": q_values,
        "edge_absence": absence,
    }


def describe_scans(cohort: Cohort, scans: Scans, temporal: Temporal) -> dict[str, np.ndarray]:
    return {
        "n_samples": cohort.n_samples.copy(),
        "n_censored": cohort.n_censored.copy(),
        "n_effective": scans.n,
        "n_effective_estimate": temporal.n_effective.copy(),
        "autocorrelation": temporal.autocorrelation.copy(),
        "sample_covariance": scans.covariance.copy(),
    }


def describe_subjects(
    objective: Objective,
    parameters: Parameters,
    subjects: Subjects,
    expected: Floats,
    clusters: ClusterNetworks,
    fdr: float,
    absence: float,
) -> dict[str, np.ndarray]:
    """For fitted and new subjects alike. `absence` is NaN where a lasso chooses the edges."""
    fitted = objective.scans, parameters, subjects.responsibility, expected
    return {
        "label": subjects.responsibility.argmax(axis=1),
        "responsibility": subjects.responsibility,
        "marginal_responsibility": subjects.marginal_responsibility,
        "log_likelihood": subjects.log_likelihood,
        "distance": distances(*fitted, objective.df_correction),
        "subject_precision": subjects.precision,
        "subject_edge": nonzero_edges(subjects.precision)
        if np.isnan(absence)
        else subject_edges(*fitted, clusters, fdr, absence),
    }


def _start_records(found: Search) -> dict[str, Any]:
    solutions = found.solutions
    traces = np.full((2, len(solutions), max(len(s.trace) for s in solutions)), np.nan)
    for number, solution in enumerate(solutions):
        traces[:, number, : len(solution.trace)] = solution.trace.T
    return {
        "objective": traces[0],
        "residual": traces[1],
        "start_label": np.stack([np.argsort(_size_order(s))[s.labels] for s in solutions]),
        "start_status": [solution.status for solution in solutions],
        "start_kind": found.kinds,
        "start_moves": [solution.moves for solution in solutions],
        "best_start": found.best_start,
    }

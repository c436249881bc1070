"""Turn a finished fit into the labelled result."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.clustering import Clustering
from rccm_prob.ecm.conditionals import expected_precision, leave_one_out, memberships
from rccm_prob.ecm.factors.effects import covariate_overlap, variance_shares, working_edges
from rccm_prob.ecm.fitting import Fitted
from rccm_prob.ecm.persons.describe import as_persons, describe_fitted_persons
from rccm_prob.ecm.settings import Settings
from rccm_prob.ecm.subjects import (
    describe_deviations,
    describe_scans,
    describe_subjects,
    person_coords,
)
from rccm_prob.ecm.subtypes.doubt import calibration_of
from rccm_prob.ecm.subtypes.evidence import Evidence, pair_coords
from rccm_prob.model.parameters import Prior
from rccm_prob.model.saved import model_variables, scan_attrs
from rccm_prob.networks.clusters import cluster_q_values
from rccm_prob.networks.covariates import covariate_q_values
from rccm_prob.networks.edges import nonzero_edges
from rccm_prob.networks.subjects import ClusterNetworks, absence_rate
from rccm_prob.results.schema import RELIABILITY_LEVELS, cohort_coords, labelled, result_attrs


def assemble(cohort: Cohort, settings: Settings, fitted: Fitted, **extra_attrs: Any) -> xr.Dataset:
    scans, objective, clustering = fitted.scans, fitted.objective, fitted.clustering
    traces = clustering.starts[clustering.best_start].trace, fitted.solution.trace
    values = {
        **_start_records(clustering, scans),
        "converged": max(trace[-1, 1] for trace in traces) <= settings.control.tol,
        "lambda1": objective.lambda1,
        "lambda3": objective.lambda3,
        "lambda2_correction": objective.df_correction,
    }
    names = person_coords(cohort, settings.person, scans.persons)
    groups = fitted.solution.responsibility
    evidence = Evidence.of_fitted(fitted) if settings.n_clusters > 1 else None
    if evidence:
        values |= evidence.variables()
        names |= pair_coords(settings.n_clusters)
        groups = _by_group(groups, values["subtype_group"])
    values |= _centre_variables(fitted, groups)
    if scans.design.covariates:
        owners = [scans.design.covariates[c].name for c in scans.design.owner]
        names |= {"term": scans.design.terms, "term_covariate": ("term", owners)}
    if clustering.components:
        shares = variance_shares(
            scans, clustering.components, fitted.solution.responsibility, clustering.factors(scans)
        )
        names["variance_source"], values["variance_share"] = list(shares), list(shares.values())
    # The stacks of matrices come late, so that the work above has their memory.
    values |= _estimates(fitted, settings)
    if evidence:
        values |= _calibrated(fitted, evidence, values["loo_responsibility"])
    if scans.persons.repeated:
        values |= describe_fitted_persons(fitted, groups, values["cluster_edge"], settings.fdr)
        names["level"] = RELIABILITY_LEVELS
    elif settings.person:
        values |= as_persons(values)
    values |= describe_scans(cohort, scans, cohort.temporal)
    attrs = result_attrs(
        "fit",
        method=settings.method,
        n_clusters=settings.n_clusters,
        n_factors=clustering.n_factors,
        n_factors_rule="auto" if settings.n_factors is None else "given",
        person=settings.person,
        **scan_attrs(scans),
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
    return labelled(values, cohort_coords(cohort), attrs, names)


def _estimates(fitted: Fitted, settings: Settings) -> dict[str, Any]:
    """Parameters, memberships, subject matrices and both kinds of network."""
    objective, best, estimator, fdr = (
        fitted.objective,
        fitted.solution,
        settings.estimator,
        settings.fdr,
    )
    scans, parameters = objective.scans, best.parameters
    given = scans, parameters, best.responsibility
    prior = objective.prior or Prior(np.tensordot(parameters.weight, parameters.precision, 1), 0.0)
    information = prior.information(parameters.df, scans.n, best.responsibility)
    left_out, loo_log_likelihood = leave_one_out(*given, information)
    expected = expected_precision(*given)
    if estimator.fits_subjects or objective.lambda3:
        q_values = np.full_like(parameters.precision, np.nan)
        clusters = ClusterNetworks(nonzero_edges(parameters.precision), information)
    else:
        q_values = cluster_q_values(*given, expected, fitted.centres)
        clusters = ClusterNetworks(q_values <= fdr, information)
    by_evidence = not (estimator.fits_subjects or objective.lambda1)
    absence = absence_rate(*given, expected, clusters) if by_evidence else np.nan
    deviations = describe_deviations(
        objective, parameters, best.responsibility, expected, clusters, fdr, absence
    )
    del expected
    subjects = estimator.subjects(objective, best)
    if fitted.centres:
        left_out = _left_out_persons(fitted.clustering)[scans.persons.index]
        # The search's own terms are of adjusted scans, and of memberships that may be held.
        subjects = subjects._replace(log_likelihood=memberships(scans, parameters)[1])
    return {
        **model_variables(parameters, prior),
        **describe_subjects(subjects, absence),
        **deviations,
        "loo_responsibility": left_out,
        "loo_log_likelihood": loo_log_likelihood,
        "cluster_edge": clusters.edge,
        "cluster_edge_q": q_values,
        "edge_absence": absence,
    }


def _left_out_persons(clustering: Clustering) -> Floats:
    """Memberships with each person left out, at the level where the clusters were found."""
    if scores := clustering.among_scores:
        return softmax(scores.problem.left_out(scores.best.mixture), axis=1)
    found = clustering.among_matrices
    assert found is not None and found.objective.prior is not None
    people, best = found.objective.scans, found.best
    information = found.objective.prior.information(
        best.parameters.df, people.n, best.responsibility
    )
    return leave_one_out(people, best.parameters, best.responsibility, information)[0]


def _calibrated(fitted: Fitted, evidence: Evidence, left_out: Floats) -> dict[str, Any]:
    """With factors, memberships that allow for the doubt that the clusters are groups."""
    if (scores := fitted.clustering.among_scores) is None:
        return {}
    calibration = calibration_of(scores, left_out[fitted.scans.persons.first_scan], evidence)
    return calibration.variables() | {"responsibility": calibration(fitted.solution.responsibility)}


def _by_group(responsibility: Floats, group: Ints) -> Floats:
    """Memberships that tell groups apart, but not the slices of one group.

    Where a continuum was cut depends on the same scans and covariates, so holding its slices
    fixed would invent effects, and shrinking toward them would keep noise.
    """
    group = np.where(group < 0, group[0], group)
    alike = (group[:, None] == group) * (responsibility.sum(axis=0) + 1e-300)
    return responsibility @ (alike / alike.sum(axis=1, keepdims=True))


def _centre_variables(fitted: Fitted, groups: Floats) -> dict[str, Any]:
    if (centres := fitted.centres) is None:
        return {}
    values, scans, shares = centres.variables(), fitted.scans, fitted.solution.responsibility
    if centres.covariates:
        edges = working_edges(scans, centres)
        values["covariate_edge_q"] = covariate_q_values(edges, scans.design, scans.persons, groups)
        values["covariate_overlap"] = covariate_overlap(scans.design, shares)[scans.design.owner]
    return values


def _start_records(clustering: Clustering, scans: Scans) -> dict[str, Any]:
    starts = clustering.starts
    traces = np.full((2, len(starts), max(len(start.trace) for start in starts)), np.nan)
    for number, start in enumerate(starts):
        traces[:, number, : len(start.trace)] = start.trace.T
    return {
        "objective": traces[0],
        "residual": traces[1],
        "start_label": np.stack([start.labels[scans.persons.index] for start in starts]),
        "start_status": [start.status for start in starts],
        "start_kind": [start.kind for start in starts],
        "start_moves": [start.moves for start in starts],
        "best_start": clustering.best_start,
    }

"""Turn a finished fit into the labelled result."""

from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.conditionals import expected_precision, memberships, precision_from_means
from rccm_prob.ecm.estimator import Subjects
from rccm_prob.effects.estimation import covariate_overlap, variance_shares, working_edges
from rccm_prob.fitting.clustering import Clustering
from rccm_prob.fitting.matrices import Fitted
from rccm_prob.fitting.persons.describe import as_persons, describe_fitted_persons
from rccm_prob.fitting.saved import model_variables, scan_attrs
from rccm_prob.fitting.settings import Settings
from rccm_prob.fitting.subjects import (
    describe_deviations,
    describe_scans,
    describe_subjects,
    occupancy,
    person_coords,
)
from rccm_prob.networks.clusters import cluster_q_values
from rccm_prob.networks.covariates import covariate_q_values
from rccm_prob.networks.edges import nonzero_edges
from rccm_prob.networks.subjects import ClusterNetworks
from rccm_prob.results.schema import RELIABILITY_LEVELS, cohort_coords, labelled, result_attrs
from rccm_prob.subtypes.calibration import Calibration
from rccm_prob.subtypes.verdict import Evidence, pair_coords


def assemble(cohort: Cohort, settings: Settings, fitted: Fitted, **extra_attrs: Any) -> xr.Dataset:
    scans, objective, clustering = fitted.scans, fitted.objective, fitted.clustering
    traces = clustering.starts[clustering.best_start].trace, fitted.solution.trace
    values = {
        **_start_records(clustering, scans),
        **fitted.model.variables(),
        "converged": max(trace[-1, 1] for trace in traces) <= settings.control.tol,
        "lambda1": objective.lambda1,
        "lambda3": objective.lambda3,
        "lambda2_correction": objective.df_correction,
    }
    names = person_coords(cohort, settings.person, scans.persons)
    shares = groups = fitted.solution.responsibility
    evidence = clustering.evidence if settings.n_clusters > 1 else None
    if evidence:
        groups = _by_group(shares, evidence.group)
    if evidence and settings.test_subtypes:
        values |= evidence.variables()
        names |= pair_coords(settings.n_clusters)
    if scans.design.covariates:
        values |= _covariate_tests(fitted, groups)
        owners = [scans.design.covariates[c].name for c in scans.design.owner]
        names |= {"term": scans.design.terms, "term_covariate": ("term", owners)}
    if (views := clustering.views) and settings.needs_folds:
        values["roi_evidence"] = views.roi_evidence(clustering.responsibility)
    if views and not (settings.papers_model and scans.plain):
        parts = variance_shares(views.embedded, shares, clustering.factors)
        names["variance_source"], values["variance_share"] = list(parts), list(parts.values())
    # The stacks of matrices come late, so that the work above has their memory.
    values |= _estimates(fitted, settings)
    if evidence and not settings.papers_model:
        values |= _with_held_out_doubt(clustering, evidence)
    if scans.states:
        values["occupancy"] = occupancy(values["label"], settings.n_clusters, scans.persons)
    elif scans.persons.repeated:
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
        cluster_by=settings.cluster_by,
        memberships="scores" if clustering.among_scores else "matrices",
        starts_among=clustering.searched,
        view=[scans.rois[roi] for roi in clustering.rois],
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
    given = scans, parameters, shares = objective.scans, best.parameters, best.responsibility
    information = fitted.information
    expected = expected_precision(*given)
    if estimator.fits_subjects or objective.lambda3:
        q_values = np.full_like(parameters.precision, np.nan)
        clusters = ClusterNetworks(nonzero_edges(parameters.precision), information)
    else:
        q_values = cluster_q_values(*given, expected, fitted.centres)
        clusters = ClusterNetworks(q_values <= fdr, information)
    by_evidence = not (estimator.fits_subjects or objective.lambda1)
    deviations, absence = describe_deviations(
        objective, parameters, shares, expected, clusters, fdr, None if by_evidence else np.nan
    )
    left_out, loo_log_likelihood = fitted.left_out(deviations["distance"])
    if by_evidence:
        precision = precision_from_means(*given, expected)
        subjects = Subjects(shares, shares.copy(), best.log_likelihood, precision)
    else:
        del expected
        subjects = estimator.subjects(objective, best)
    if fitted.centres:
        # The search's own terms are of adjusted scans, and of memberships that may be held.
        subjects = subjects._replace(log_likelihood=memberships(scans, parameters)[1])
    if (pooled := fitted.clustering.among_matrices) and scans.units.repeated:
        by_person = Fitted(
            pooled.objective.scans, fitted.clustering, pooled.objective, pooled.best, None
        )
        left_out = by_person.left_out()[0][scans.persons.index]
    return {
        **model_variables(parameters, fitted.prior),
        **describe_subjects(subjects, absence),
        **deviations,
        "loo_responsibility": left_out,
        "loo_log_likelihood": loo_log_likelihood,
        "cluster_edge": clusters.edge,
        "cluster_edge_q": q_values,
        "edge_absence": absence,
    }


def _with_held_out_doubt(clustering: Clustering, evidence: Evidence) -> dict[str, Any]:
    shares, index = clustering.responsibility, evidence.scans.units.index
    assert clustering.folds is not None
    held_out = clustering.folds.held_out(shares)
    calibration = Calibration.of(shares, held_out, evidence.p_values)
    by_scan = {"responsibility": calibration(shares)[index], "loo_responsibility": held_out[index]}
    return calibration.variables() | by_scan


def _by_group(responsibility: Floats, group: Ints) -> Floats:
    """Memberships that tell groups apart, but not the slices of one group.

    Where a continuum was cut depends on the same scans and covariates, so holding its slices
    fixed would invent effects, and shrinking toward them would keep noise.
    """
    group = np.where(group < 0, group[0], group)
    alike = (group[:, None] == group) * (responsibility.sum(axis=0) + 1e-300)
    return responsibility @ (alike / alike.sum(axis=1, keepdims=True))


def _covariate_tests(fitted: Fitted, groups: Floats) -> dict[str, Any]:
    scans, shares = fitted.scans, fitted.solution.responsibility
    edges = working_edges(fitted.objective.scans, fitted.model.centres)
    return {
        "covariate_edge_q": covariate_q_values(edges, scans.design, scans.persons, groups),
        "covariate_overlap": covariate_overlap(scans.design, shares)[scans.design.owner],
    }


def _start_records(clustering: Clustering, scans: Scans) -> dict[str, Any]:
    starts = clustering.starts
    traces = np.full((2, len(starts), max(len(start.trace) for start in starts)), np.nan)
    for number, start in enumerate(starts):
        traces[:, number, : len(start.trace)] = start.trace.T
    return {
        "objective": traces[0],
        "residual": traces[1],
        "start_label": np.stack([start.labels[scans.units.index] for start in starts]),
        "start_status": [start.status for start in starts],
        "start_kind": [start.kind for start in starts],
        "start_moves": [start.moves for start in starts],
        "best_start": clustering.best_start,
    }

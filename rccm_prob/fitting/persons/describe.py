"""The variables that a result gains from `person=`."""

from typing import Any

import numpy as np

from rccm_prob.arrays import Bools, Floats
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import Scored
from rccm_prob.ecm.conditionals import expected_precision, precision_from_means, subject_precision
from rccm_prob.fitting.matrices import Fitted
from rccm_prob.fitting.persons import reliability
from rccm_prob.fitting.persons.level import concentrations, fit_person_level
from rccm_prob.fitting.persons.model import PersonLevel
from rccm_prob.networks.edges import nonzero_edges
from rccm_prob.networks.subjects import ClusterNetworks, subject_edges


def describe_fitted_persons(
    fitted: Fitted, groups: Floats, cluster_edge: Bools, fdr: float
) -> dict[str, Any]:
    """Where somebody has two scans. `groups` (scan, cluster) sets what persons are shrunk to."""
    centres, views = fitted.centres, fitted.clustering.views
    responsibility = fitted.solution.responsibility
    assert centres is not None and views is not None
    scans = centres.of_covariates().adjust(fitted.scans)
    person_df, visit_df = concentrations(fitted)
    level = fit_person_level(scans, groups, visit_df)
    information = level.information(responsibility[scans.persons.first_scan])
    clusters = ClusterNetworks(cluster_edge, information)
    features = views.embedded.residuals()
    return {
        **level.variables(),
        **describe_persons(level, scans, responsibility, clusters, fdr, fitted.objective.lambda1),
        "lambda_person": person_df,
        "reliability_share": reliability.reliability_shares(features, scans, visit_df),
        "edge_icc": reliability.edge_icc(scans),
        "scan_label": _alone(fitted, features).argmax(axis=1),
        "scan_mismatch": reliability.scan_mismatch(features, scans.persons),
    }


def _alone(fitted: Fitted, features: Floats) -> Floats:
    """(scan, cluster): memberships of each scan by itself, less its own part in the fit."""
    found, views = fitted.clustering.among_scores, fitted.clustering.views
    if found is None or views is None:
        return fitted.left_out()[0]
    persons, spread, axes = fitted.scans.persons, views.embedded.spread, found.view.axes
    scores = views.embedded.features @ axes.T
    if not found.rois:
        # An axis is a weighted sum of the persons' residuals, so one person's term can be removed.
        rows = persons.mean(features) / spread[:, None]
        along = rows @ axes.T
        weights = (along / (along**2).sum(axis=0))[persons.index]
        scores -= np.einsum("kd,kd->k", features, rows[persons.index])[:, None] * weights
    scored = Scored(scores, fitted.scans.design.matrix, spread[persons.index])
    return found.view.mixture.responsibilities(scored)


def describe_persons(
    level: PersonLevel,
    scans: Scans,
    responsibility: Floats,
    clusters: ClusterNetworks,
    fdr: float,
    lambda1: float,
    absence: float | None = None,
) -> dict[str, Any]:
    """The subject step one level up, on `scans` that have the covariates removed."""
    given = level.pool(scans), level.parameters, responsibility[scans.persons.first_scan]
    absence, labels = np.nan if lambda1 else absence, given[2].argmax(axis=1)
    if lambda1:
        edges = nonzero_edges(precision := subject_precision(*given, lambda1))
    else:
        means = given[0].precisions_as_taken(expected_precision(*given))
        edges, absence = subject_edges(*given, means, clusters, fdr, absence)
        precision = precision_from_means(*given, means)
    return {
        "person_label": labels,
        "person_precision": precision,
        "person_edge": edges,
        "model_person_absence": absence,
    }


def as_persons(values: dict[str, Any]) -> dict[str, Any]:
    """Where each person has one scan, which is all that is known of them."""
    names = {"label": "label", "precision": "subject_precision", "edge": "subject_edge"}
    return {f"person_{name}": values[source].copy() for name, source in names.items()}

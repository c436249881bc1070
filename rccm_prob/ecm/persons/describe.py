"""The variables that a result gains from `person=`."""

from typing import Any

import numpy as np

from rccm_prob.arrays import Bools, Floats
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.conditionals import expected_precision, memberships, subject_precision
from rccm_prob.ecm.fitting import Fitted
from rccm_prob.ecm.persons import reliability
from rccm_prob.ecm.persons.level import concentrations, fit_person_level
from rccm_prob.model.persons import PersonLevel
from rccm_prob.networks.edges import nonzero_edges
from rccm_prob.networks.subjects import ClusterNetworks, absence_rate, subject_edges


def describe_fitted_persons(
    fitted: Fitted, groups: Floats, cluster_edge: Bools, fdr: float
) -> dict[str, Any]:
    """Where somebody has two scans. `groups` (scan, cluster) sets what persons are shrunk to."""
    centres, components = fitted.centres, fitted.clustering.components
    responsibility = fitted.solution.responsibility
    assert centres is not None and components is not None
    scans = centres.without_factors().adjust(fitted.scans)
    person_df, visit_df = concentrations(fitted)
    level = fit_person_level(scans, groups, visit_df)
    information = level.parameters.df * responsibility[scans.persons.first_scan].sum(axis=0)
    clusters = ClusterNetworks(cluster_edge, information)
    features = components.features - scans.design.matrix @ components.projection.effects
    if factors := centres.factors:
        alone = factors.mixture.responsibilities(factors.scored)
    else:
        alone = memberships(fitted.objective.scans, fitted.solution.parameters)[0]
    return {
        **level.variables(),
        **describe_persons(level, scans, responsibility, clusters, fdr, fitted.objective.lambda1),
        "lambda_person": person_df,
        "reliability_share": reliability.reliability_shares(features, scans, visit_df),
        "edge_icc": reliability.edge_icc(scans),
        "scan_label": alone.argmax(axis=1),
        "scan_mismatch": reliability.scan_mismatch(features, scans.persons),
    }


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
    precision = subject_precision(*given, lambda1)
    values = {"person_label": given[2].argmax(axis=1), "person_precision": precision}
    if lambda1:
        return values | {"person_edge": nonzero_edges(precision), "model_person_absence": np.nan}
    expected = expected_precision(*given)
    absence = absence_rate(*given, expected, clusters) if absence is None else absence
    edges = subject_edges(*given, expected, clusters, fdr, absence)
    return values | {"person_edge": edges, "model_person_absence": absence}


def as_persons(values: dict[str, Any]) -> dict[str, Any]:
    """Where each person has one scan, which is all that is known of them."""
    names = {"label": "label", "precision": "subject_precision", "edge": "subject_edge"}
    return {f"person_{name}": values[source].copy() for name, source in names.items()}

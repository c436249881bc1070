"""The variables that a result gains from `person=`."""

from typing import Any

import numpy as np

from rccm_prob.arrays import Bools, Floats
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import Scored
from rccm_prob.ecm.conditionals import expected_precision, leave_one_out, subject_precision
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
    information = level.information(responsibility[scans.persons.first_scan])
    clusters = ClusterNetworks(cluster_edge, information)
    features = components.adjusted_features()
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
    """(scan, cluster): memberships of each scan by itself, less its own pull on the fit."""
    found, solution = fitted.clustering.among_scores, fitted.solution
    if found is None:
        scans, prior, shares = (
            fitted.objective.scans,
            fitted.objective.prior,
            solution.responsibility,
        )
        assert prior is not None
        information = prior.information(solution.parameters.df, scans.n, shares)
        return leave_one_out(scans, solution.parameters, shares, information)[0]
    kept, index, design = found.components, fitted.scans.persons.index, fitted.scans.design.matrix
    axes, residuals = kept.projection.axes, kept.residuals()
    # Each axis is a weighted sum of the persons' residuals, so one person's term can be taken out.
    weights = residuals @ axes.T / kept.variances / len(residuals)
    own = np.einsum("kd,kd->k", features, residuals[index])[:, None] * weights[index]
    scores = (features @ axes.T - own) / kept.projection.reach
    scores += design @ kept.projection.effects @ axes.T
    return found.best.mixture.responsibilities(Scored(scores, design, kept.people.spread[index]))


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

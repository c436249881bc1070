"""The subject-level variables of a result, for fitted and for new subjects alike."""

from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.design import column
from rccm_prob.data.moments import Temporal
from rccm_prob.data.persons import Persons
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.ecm.conditionals import distances
from rccm_prob.ecm.estimator import Subjects
from rccm_prob.ecm.objective import Objective
from rccm_prob.networks.edges import nonzero_edges
from rccm_prob.networks.subjects import ClusterNetworks, subject_edges


def describe_scans(cohort: Cohort, scans: Scans, temporal: Temporal) -> dict[str, np.ndarray]:
    shared = scans.covariance is cohort.covariance and not cohort.short_lived
    return {
        "n_samples": cohort.n_samples.copy(),
        "n_censored": cohort.n_censored.copy(),
        "n_effective": scans.n,
        "n_effective_estimate": temporal.n_effective.copy(),
        "autocorrelation": temporal.autocorrelation.copy(),
        "sample_covariance": scans.covariance.copy() if shared else scans.covariance,
    }


def describe_deviations(
    objective: Objective,
    parameters: Parameters,
    responsibility: Floats,
    expected: Floats,
    clusters: ClusterNetworks,
    fdr: float,
    absence: float | None,
) -> tuple[dict[str, np.ndarray], float]:
    """What needs the posterior means, and `absence`: NaN where a lasso chooses the edges.

    If None, it is estimated. With no lasso, `expected` is left as of the scans as taken.
    """
    given = objective.scans, parameters, responsibility
    values = {"distance": distances(*given, expected, objective.df_correction)}
    if absence is None or not np.isnan(absence):
        means = objective.scans.precisions_as_taken(expected)
        edges, absence = subject_edges(*given, means, clusters, fdr, absence)
        return values | {"subject_edge": edges}, absence
    return values, absence


def describe_subjects(subjects: Subjects, absence: float) -> dict[str, np.ndarray]:
    by_lasso = {"subject_edge": nonzero_edges(subjects.precision)} if np.isnan(absence) else {}
    return by_lasso | {
        "label": subjects.responsibility.argmax(axis=1),
        "responsibility": subjects.responsibility,
        "marginal_responsibility": subjects.marginal_responsibility,
        "log_likelihood": subjects.log_likelihood,
        "subject_precision": subjects.precision,
    }


def occupancy(labels: Ints, n_clusters: int, persons: Persons) -> Floats:
    return persons.mean(np.eye(n_clusters)[labels])


def person_coords(cohort: Cohort, person: str | None, persons: Persons) -> dict[str, Any]:
    if person is None:
        return {}
    names = column(cohort.subject_info, person, "person").to_numpy(str)
    return {"person": names[persons.first_scan], "subject_person": ("subject", names)}

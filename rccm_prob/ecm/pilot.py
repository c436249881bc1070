"""A one-cluster fit, from which the marginal estimator takes its prior and its starts."""

from dataclasses import dataclass, replace

import numpy as np

from rccm_prob.arrays import Floats, batches, diagonal
from rccm_prob.data.dependence import null_sums
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import posterior_covariance, scan_information
from rccm_prob.distributions.parameters import Parameters, Prior
from rccm_prob.ecm.conditionals import expected_precision
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.solver import USABLE, Control, minimise
from rccm_prob.errors import FitError

PRIOR_SUBJECTS = 2.0


@dataclass(frozen=True)
class Pilot:
    scans: Scans
    precision: Floats
    df: float
    shrunk: Floats
    """Each subject's precision matrix, shrunk toward the cohort's."""


def run_pilot(scans: Scans, lambda2: float | None, tol: float = 1e-7) -> Pilot:
    pooled, p = scans.pooled_precision(), scans.n_rois
    objective = Objective(scans, 1, lambda2=lambda2, prior=Prior(pooled, p))
    start = Parameters(np.ones(1), pooled[None], lambda2 or 2 * p + float(scans.n.mean()))
    solution = minimise(objective, start, Control(tol=tol, max_iter=200))
    if solution.status not in USABLE:
        if len(sums := null_sums(scans.covariance, scans.n)):
            raise scans.dependence_error(sums)
        raise FitError(
            "Even one cluster cannot be fitted: the scans hold far fewer independent volumes "
            "than the sample sizes say. Use effective_n='auto' with n_confounds, or fewer ROIs."
        )
    found = solution.parameters
    shrunk = expected_precision(scans, found, solution.responsibility)
    return Pilot(scans, found.precision[0], found.df, shrunk)


def with_prior(objective: Objective, pilot: Pilot) -> Objective:
    """Add the weak prior on cluster matrices, and the correction to the estimate of λ2."""
    scans, p = objective.scans, objective.scans.n_rois
    typical = float(scan_information(pilot.df, scans.n.mean()))
    # p volumes make the prior proper.
    prior = Prior(pilot.precision, p + PRIOR_SUBJECTS * typical)
    if objective.lambda2 is not None:
        return replace(objective, prior=prior)
    # λ2 is read off the scatter of subjects about their clusters. Standardising removes some
    # directions of scatter, a restored signal has none, and fitting the centres absorbs a share
    # of the rest; as in REML, those degrees of freedom are discounted.
    free = p - len(scans.restored)
    scatter = free * (free + 1) / 2
    if scans.standardized:
        scatter -= _lost_to_standardising(pilot) * (free / p) ** 2
    own_share = typical / (typical * len(scans) / objective.n_clusters + prior.strength)
    correction = p * (p + 1) / 2 - scatter * (1 - own_share) + scans.absorbed
    return replace(objective, prior=prior, df_correction=correction)


def _lost_to_standardising(pilot: Pilot) -> float:
    """To first order 1.5 p − ½ Σ R_ij³ (R⁻¹)_ij for correlations R: p when ROIs are unrelated."""
    scans = pilot.scans
    centre, total = np.linalg.inv(pilot.precision), 0.0
    for batch in batches(len(scans), scans.n_rois):
        shrunk = posterior_covariance(centre, pilot.df, scans.covariance[batch], scans.n[batch])
        terms, scale = shrunk * shrunk * shrunk * pilot.shrunk[batch], 1 / diagonal(shrunk)
        total += (scale[:, None, :] @ terms @ scale[:, :, None]).sum()
    return 1.5 * scans.n_rois - 0.5 * total / len(scans)

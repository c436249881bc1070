"""The marginal estimator where the memberships are already known."""

from dataclasses import replace

import numpy as np

from rccm_prob.arrays import Floats, symmetrize
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import scan_information
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.ecm.embedding import subsample
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.pilot import run_pilot, with_prior
from rccm_prob.ecm.plan import Plan
from rccm_prob.ecm.solver import FAILURES, Solution, minimise
from rccm_prob.errors import FitError
from rccm_prob.parallel import single_threaded_blas

_PILOT_TOL, _PILOT_SCANS = 1e-3, 2000
"""The pilot only sets a prior that is worth a few scans."""


def fit_held(
    scans: Scans,
    responsibility: Floats,
    plan: Plan,
) -> tuple[Objective, Solution]:
    """Fit the clusters and λ2 to memberships (subject, cluster) that are held as they are.

    Each scan's term of the objective is −2 Σ_g r_g log(π_g p(Y | g) / r_g), which is the usual
    one where r is the model's own responsibility.
    """
    with single_threaded_blas():
        pilot = run_pilot(_some(scans), plan.lambda2, _PILOT_TOL)
        objective = replace(plan.objective(scans), n_clusters=responsibility.shape[1])
        objective = with_prior(objective, pilot)
        start = _from_moments(objective, responsibility, pilot.df)
        solution = minimise(objective, start, plan.control, held=responsibility)
    if solution.status in FAILURES:
        raise FitError(f"The fit {FAILURES[solution.status]}. Try fewer clusters or ROIs.")
    return objective, solution


def _some(scans: Scans) -> Scans:
    """For the pilot: evenly spaced, in an order that depends on the data alone."""
    if len(scans) <= _PILOT_SCANS:
        return scans
    sizes = np.einsum("kij,kij->k", scans.covariance, scans.covariance)
    some = subsample(np.argsort(sizes, kind="stable"), _PILOT_SCANS)
    return Scans(scans.covariance[some], scans.n[some], scans.rois, scans.standardized)


def _from_moments(objective: Objective, responsibility: Floats, df: float) -> Parameters:
    """Each cluster's mean covariance, inverted, on the scale that the pilot has to the cohort's."""
    scans, prior = objective.scans, objective.prior
    assert prior is not None
    volumes = responsibility.T * scan_information(df, scans.n)
    sums = np.tensordot(volumes, scans.covariance, 1)
    pooled = sums.sum(axis=0) / volumes.sum()
    information = prior.information(df, scans.n, responsibility)[:, None, None]
    precision = symmetrize(np.linalg.inv((sums + prior.strength * pooled) / information))
    scale = np.vdot(prior.precision, pooled) / scans.n_rois
    return Parameters(responsibility.mean(axis=0), scale * precision, df)

"""The marginal estimator where the memberships are already known."""

from dataclasses import replace

import numpy as np

from rccm_prob.arrays import Floats, symmetrize
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import scan_information
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.pilot import run_pilot, with_prior
from rccm_prob.ecm.plan import Plan
from rccm_prob.ecm.solver import FAILURES, Solution, minimise
from rccm_prob.errors import FitError
from rccm_prob.parallel import single_threaded_blas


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
        pilot = run_pilot(scans, plan.lambda2)
        objective = replace(plan.objective(scans), n_clusters=responsibility.shape[1])
        objective = with_prior(objective, pilot)
        start = _from_moments(objective, responsibility, pilot.df)
        solution = minimise(objective, start, plan.control, held=responsibility)
    if solution.status in FAILURES:
        raise FitError(f"The fit {FAILURES[solution.status]}. Try fewer clusters or ROIs.")
    return objective, solution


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

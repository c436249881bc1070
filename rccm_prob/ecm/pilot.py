"""A one-cluster fit, from which the marginal estimator takes its prior and its starts."""

from dataclasses import dataclass, replace

import numpy as np

from rccm_prob.arrays import Floats, batches, symmetrize, unit_diagonal
from rccm_prob.ecm.conditionals import Conditionals
from rccm_prob.ecm.model import Model, Prior
from rccm_prob.ecm.solver import USABLE, Control, Solver
from rccm_prob.errors import FitError, InputError, name_some

PRIOR_SUBJECTS = 2.0
_SINGULAR = 1e-10


@dataclass(frozen=True)
class Pilot:
    precision: Floats
    df: float
    shrunk: Floats
    """Each subject's precision matrix, shrunk toward the cohort's."""


def pooled_precision(covariance: Floats, n: Floats, rois: list[str]) -> Floats:
    """The inverse of the pooled covariance; an error if the cohort does not determine one."""
    pooled = np.tensordot(n / n.sum(), covariance, axes=1)
    values, vectors = np.linalg.eigh(unit_diagonal(pooled))
    if values[0] < _SINGULAR:
        if n.sum() < len(rois) + len(n):
            raise InputError(
                f"All subjects together hold {n.sum():.0f} effective volumes, too few for "
                f"{len(rois)} ROIs. Use fewer ROIs or more subjects."
            )
        loading = np.abs(vectors[:, 0])
        culprits = [rois[j] for j in np.argsort(-loading) if loading[j] > 0.01 * loading.max()]
        raise InputError(
            f"ROIs {name_some(culprits)} are linearly dependent in every subject, so their "
            "partial correlations do not exist. Exclude one of them."
        )
    return symmetrize(np.linalg.inv(pooled))


def run_pilot(covariance: Floats, n: Floats, rois: list[str], lambda2: float | None) -> Pilot:
    pooled, p = pooled_precision(covariance, n, rois), len(rois)
    model = Model("marginal", covariance, n, 1, lambda2=lambda2, prior=Prior(pooled, p))
    solver = Solver(model)
    solver.guess(np.ones(1), pooled[None], lambda2 or 2 * p + float(n.mean()))
    solution = solver.run(Control(tol=1e-7, max_iter=200))
    if solution.status not in USABLE:
        raise FitError(
            "Even one cluster cannot be fitted: the scans hold far fewer independent volumes "
            "than the sample sizes say. Use effective_n='auto', or fewer ROIs."
        )
    shrunk = Conditionals.at(model, solution).expected_precision(solution.responsibility)
    return Pilot(solution.precision[0], solution.df, shrunk)


def with_prior(model: Model, pilot: Pilot, standardized: bool) -> Model:
    """Add the weak prior on cluster matrices, and the correction to the estimate of λ2."""
    p, n = model.n_rois, float(model.n.mean())
    # A subject tells about its cluster what this many volumes would; p more make the prior proper.
    worth = pilot.df * n / (pilot.df + n)
    prior = Prior(pilot.precision, p + PRIOR_SUBJECTS * worth)
    if model.lambda2 is not None:
        return replace(model, prior=prior)
    # λ2 is read off the scatter of subjects about their clusters. Standardising removes some
    # directions of scatter and fitting the clusters absorbs a share of the rest; as in REML,
    # those degrees of freedom are discounted.
    lost = _lost_to_standardising(pilot.shrunk) if standardized else 0.0
    own_share = worth / (worth * model.n_subjects / model.n_clusters + prior.strength)
    return replace(model, prior=prior, df_correction=lost + (p * (p + 1) / 2 - lost) * own_share)


def _lost_to_standardising(precisions: Floats) -> float:
    """To first order 1.5 p − ½ Σ R_ij³ (R⁻¹)_ij for correlations R: p when ROIs are unrelated."""
    count, p, _ = precisions.shape
    total = 0.0
    for batch in batches(count, p):
        covariance = np.linalg.inv(precisions[batch])
        total += (unit_diagonal(covariance) ** 2 * covariance * precisions[batch]).sum()
    return 1.5 * p - 0.5 * total / count

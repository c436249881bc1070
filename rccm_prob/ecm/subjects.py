"""The subject-level variables of a result, for fitted and for new subjects alike."""

import numpy as np

from rccm_prob.arrays import Floats, batches
from rccm_prob.data.cohort import Cohort
from rccm_prob.ecm.conditionals import Conditionals
from rccm_prob.ecm.lasso import graphical_lasso
from rccm_prob.errors import FitError


def describe_scans(cohort: Cohort, n: Floats) -> dict[str, np.ndarray]:
    return {
        "n_samples": cohort.n_samples.copy(),
        "n_censored": cohort.n_censored.copy(),
        "n_effective": n,
        "n_effective_estimate": cohort.temporal.n_effective.copy(),
        "autocorrelation": cohort.temporal.autocorrelation.copy(),
        "sample_covariance": cohort.covariance.copy(),
    }


def distances(fitted: Conditionals, expected: Floats) -> Floats:
    """Each subject's squared score for its cluster's matrix, scaled to have mean 1 in the model."""
    count, p, _ = expected.shape
    labels, total = fitted.responsibility.argmax(axis=1), np.empty(count)
    for batch in batches(count, p):
        excess = expected[batch] @ fitted.covariance[labels[batch]] - np.eye(p)
        total[batch] = np.einsum("kij,kji->k", excess, excess)
    return total * fitted.df**2 / fitted.worth / (p * (p + 1) - 2 * fitted.model.df_correction)


def lasso_precisions(
    fitted: Conditionals, lambda1: float, tol: float = 1e-7, start: Floats | None = None
) -> Floats:
    """The paper's step 6 at the fitted clusters."""
    model, df = fitted.model, fitted.df
    total = model.n + df - model.n_rois - 1
    if total.min() <= 0:
        raise FitError("lambda1 needs n + lambda2 > ROIs + 1 in every subject; raise lambda2.")
    pooled = np.tensordot(fitted.responsibility * (df / total)[:, None], fitted.covariance, axes=1)
    pooled += (model.n / total)[:, None, None] * model.covariance
    precisions, residuals = graphical_lasso(pooled, lambda1 / total, start=start, tol=tol)
    if not residuals.max() < max(tol, 1e-4):
        raise FitError(
            f"The graphical lasso of subject number {residuals.argmax()} did not converge. "
            "Raise lambda1 or lambda2."
        )
    return precisions

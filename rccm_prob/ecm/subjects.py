"""The subject-level variables of a result, for fitted and for new subjects alike."""

from functools import cached_property

import numpy as np

from rccm_prob.arrays import Bools, Floats, batches, diagonal, symmetrize
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.moments import Temporal
from rccm_prob.ecm import networks
from rccm_prob.ecm.conditionals import Conditionals, normalise
from rccm_prob.ecm.lasso import BatchedLasso
from rccm_prob.ecm.solver import Solution
from rccm_prob.errors import FitError
from rccm_prob.kernels.simd.workspace import from_blocks


def describe_scans(cohort: Cohort, n: Floats, temporal: Temporal) -> dict[str, np.ndarray]:
    return {
        "n_samples": cohort.n_samples.copy(),
        "n_censored": cohort.n_censored.copy(),
        "n_effective": n,
        "n_effective_estimate": temporal.n_effective.copy(),
        "autocorrelation": temporal.autocorrelation.copy(),
        "sample_covariance": cohort.covariance.copy(),
    }


def describe_fit(
    fitted: Conditionals,
    solution: Solution,
    expected: Floats,
    cluster_edge: Bools,
    fdr: float,
    absence: float,
) -> dict[str, np.ndarray]:
    """Memberships, matrices and networks; `expected` holds the subjects' posterior means."""
    model, log_likelihood = fitted.model, solution.log_likelihood
    if solution.subjects is not None:
        marginal = normalise(fitted.log_joint())[0]
        precision = from_blocks(solution.subjects, model.n_subjects)
        constant = model.wishart_constant - model.n * model.n_rois / 2 * np.log(2 * np.pi)
        # The kernel's term also carries the subject's lasso penalty, which is no likelihood.
        norm = np.abs(precision).sum(axis=(1, 2)) - diagonal(precision).sum(axis=1)
        log_likelihood = log_likelihood + constant + model.lambda1 * norm / 2
    else:
        marginal = solution.responsibility.copy()
        precision = SubjectStep(fitted).solve(model.lambda1)
    if model.method == "joint" or model.lambda1:
        edges = networks.nonzero_edges(precision)
    else:
        edges = networks.subject_edges(fitted, expected, cluster_edge, fdr, absence)
    return {
        "label": solution.labels,
        "responsibility": solution.responsibility,
        "marginal_responsibility": marginal,
        "log_likelihood": log_likelihood,
        "distance": distances(fitted, expected),
        "subject_precision": precision,
        "subject_edge": edges,
    }


def distances(fitted: Conditionals, expected: Floats) -> Floats:
    """Each subject's squared score for its cluster's matrix, scaled to have mean 1 in the model."""
    count, p, _ = expected.shape
    labels, total = fitted.responsibility.argmax(axis=1), np.empty(count)
    for batch in batches(count, p):
        excess = expected[batch] @ fitted.covariance[labels[batch]] - np.eye(p)
        total[batch] = np.einsum("kij,kji->k", excess, excess)
    return total * fitted.df**2 / fitted.worth / (p * (p + 1) - 2 * fitted.model.df_correction)


class SubjectStep:
    """The paper's step 6 at the fitted clusters, for one `lambda1` after another.

    Without a penalty it gives the inverse of the posterior mean covariance, which is the matrix
    that best predicts new volumes. The posterior mean precision has the same partial
    correlations but is larger by (λ2 + n) / (λ2 + n − p − 1): twofold on a whole atlas.
    """

    def __init__(self, fitted: Conditionals) -> None:
        model, df = fitted.model, fitted.df
        self._total = total = model.n + df - model.n_rois - 1
        if total.min() <= 0:
            raise FitError("Every subject needs effective_n + lambda2 > ROIs + 1; raise lambda2.")
        shares = fitted.responsibility * (df / total)[:, None]
        self._pooled = np.tensordot(shares, fitted.covariance, axes=1)
        self._batches = list(batches(model.n_subjects, model.n_rois))
        for batch in self._batches:
            self._pooled[batch] += (model.n / total)[batch, None, None] * model.covariance[batch]

    @cached_property
    def _lasso(self) -> BatchedLasso:
        return BatchedLasso(self._pooled)

    def solve(self, lambda1: float, tol: float = 1e-7) -> Floats:
        if not lambda1:
            precisions = np.empty_like(self._pooled)
            for batch in self._batches:
                precisions[batch] = symmetrize(np.linalg.inv(self._pooled[batch]))
            return precisions
        precisions, residuals = self._lasso.solve(lambda1 / self._total, tol)
        if not residuals.max() < max(tol, 1e-4):
            raise FitError(
                f"The graphical lasso of subject number {residuals.argmax()} did not converge. "
                "Raise lambda1 or lambda2."
            )
        return precisions

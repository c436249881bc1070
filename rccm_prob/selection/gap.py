"""The gap statistic of the paper's Appendix B, with one cluster among the candidates."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arguments import whole_number
from rccm_prob.arrays import Floats, Ints, symmetrize, unit_diagonal
from rccm_prob.data.cohort import Cohort, as_cohort
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.gaussian import GaussianLikelihood
from rccm_prob.ecm.joint import shrink_to_pool
from rccm_prob.ecm.solver import USABLE, Control
from rccm_prob.errors import FitError, InputError
from rccm_prob.fitting.settings import Settings, check_memory, make_settings
from rccm_prob.parallel import run_tasks, single_threaded_blas
from rccm_prob.results.schema import result_attrs

_CONTROL = Control(tol=1e-3, max_iter=30)
"""Only labels are wanted."""
_EIGENVALUE_FLOOR = 0.25
"""Times the smallest diagonal entry. Nearly singular references would swamp the gap in noise,
and very tame ones make it count slices of a cluster."""


def gap_statistic(
    data: Any,
    n_clusters: Any = range(1, 7),
    *,
    method: str = "marginal",
    lambda1: float | None = None,
    lambda2: float | None = None,
    lambda3: float | None = None,
    effective_n: Any = None,
    n_references: int = 20,
    n_starts: int = 3,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Compare the scatter of subjects within clusters to that of cohorts without groups.

    A reference cohort draws each precision entry uniformly over its range in the data, and is
    clustered just as the data are. The gap is the references' mean log scatter less the data's. The
    choice is the smallest number whose gap is within one standard error of the next one's. Like the
    paper's, these fits have no factors or covariates.

    Parameters
    ----------
    data
        As in `fit`.
    n_clusters
        Two or more numbers to compare.
    method, lambda1, lambda2, lambda3, effective_n
        As in `fit`. The joint method needs its three penalties.
    n_references
        The number of reference cohorts.
    n_starts
        Of each fit. Of the joint method's, the one with the least scatter counts.
    seed, n_jobs, progress
        As in `fit`.

    Returns
    -------
    xarray.Dataset
        By `n_clusters`: `gap`, `gap_se`, `dispersion`, `reference_dispersion` and `status`; and
        `selected`.

    References
    ----------
    Tibshirani, Walther and Hastie (2001), Estimating the number of clusters in a data set via the
    gap statistic, Journal of the Royal Statistical Society B 63, 411–423.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> int(gap_statistic(rp.simulate(2), range(1, 4), n_references=5).selected)
    2
    """
    cohort = as_cohort(data)
    counts = cluster_counts(n_clusters, cohort)
    n_references = whole_number("n_references", n_references, least=2)
    penalties: dict[str, Any] = {"lambda1": lambda1, "lambda2": lambda2, "lambda3": lambda3}
    require_penalties(method, penalties)
    settings = make_settings(
        cohort,
        counts[-1],
        n_factors=0,
        method=method,
        effective_n=effective_n,
        n_starts=n_starts,
        seed=seed,
        **penalties,
    )
    check_memory(cohort, settings, n_jobs)
    with single_threaded_blas():
        task = _Dispersions.of(cohort, replace(settings, control=_CONTROL), counts)
    own, *references = run_tasks(
        task,
        range(n_references + 1),
        n_jobs=n_jobs,
        progress=progress,
        description="reference cohorts",
    )
    observed, status = own
    reference = np.column_stack([values for values, _ in references])
    gap, error = gaps(observed, reference)
    for c in np.flatnonzero(np.isnan(gap) & ~np.isnan(observed)):
        status[c] = "the reference cohorts could not be fitted"
    if np.isnan(gap).all():
        raise FitError(f"Every number of clusters failed: {status[0]}")
    return xr.Dataset(
        {
            "gap": ("n_clusters", gap),
            "gap_se": ("n_clusters", error),
            "dispersion": ("n_clusters", observed),
            "reference_dispersion": (("n_clusters", "reference"), reference),
            "status": ("n_clusters", status),
            "selected": first_within_error(counts, gap, error),
        },
        {"n_clusters": counts, "reference": np.arange(n_references)},
        result_attrs(
            "gap", method=method, n_references=n_references, seed=settings.seed, **penalties
        ),
    )


def cluster_counts(n_clusters: Any, cohort: Cohort) -> list[int]:
    counts = sorted({whole_number("n_clusters", g) for g in np.ravel(n_clusters).tolist()})
    if len(counts) < 2:
        raise InputError(
            f"n_clusters must list numbers to compare, such as range(1, 7); got {n_clusters!r}."
        )
    make_settings(cohort, counts[-1], effective_n="nominal")
    return counts


def require_penalties(method: str, penalties: dict[str, Any]) -> None:
    if method == "joint" and None in penalties.values():
        raise InputError(
            "Comparing numbers of clusters with method='joint' needs lambda1, lambda2 and lambda3. "
            "Choose them with stars, or use the default method."
        )


def dispersion(precisions: Floats, labels: Ints, n_clusters: int) -> float:
    """The paper's V_G: the log of the squared deviations from cluster means, over G p²."""
    total = sum(
        precisions[labels == g].var(axis=0).sum() * (labels == g).sum() for g in set(labels)
    )
    return float(np.log(max(total, 1e-300) / (n_clusters * precisions[0].size)))


def gaps(observed: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Gap(G) and its error, from V (G,) and (G, reference), skipping references that failed."""
    fitted = np.ma.masked_invalid(reference)
    count = np.where(fitted.count(axis=1) >= 2, fitted.count(axis=1), np.nan)
    error = fitted.std(axis=1).filled(np.nan) * np.sqrt(1 + 1 / count)
    return np.where(np.isnan(error), np.nan, fitted.mean(axis=1).filled(np.nan) - observed), error


def first_within_error(counts: list[int], gap: Floats, error: Floats) -> int:
    usable = np.flatnonzero(~np.isnan(gap))
    for this, following in pairwise(usable):
        if gap[this] >= gap[following] - error[following]:
            return counts[this]
    return counts[usable[-1]]


@dataclass(frozen=True)
class _Dispersions:
    """Clusters the data (number 0) or a reference cohort at each count."""

    covariance: Floats
    rois: list[str]
    standardized: bool
    settings: Settings
    counts: list[int]
    invertible: bool
    entry_range: Floats

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings, counts: list[int]) -> "_Dispersions":
        # The paper inverts each covariance, which takes far more volumes than ROIs.
        conditioned = np.linalg.eigvalsh(unit_diagonal(cohort.covariance)).min() > 1e-6
        invertible = bool(conditioned and settings.n.min() > 2 * cohort.n_rois)
        task = cls(
            Scans.of(cohort, settings.n).covariance,
            cohort.rois,
            cohort.standardized,
            settings,
            counts,
            invertible,
            np.empty(0),
        )
        own = task._precisions(task.covariance)
        return replace(task, entry_range=np.stack([own.min(axis=0), own.max(axis=0)]))

    def _precisions(self, covariance: Floats) -> Floats:
        if self.invertible:
            return symmetrize(np.linalg.inv(covariance))
        scans = Scans(covariance, self.settings.n, self.rois, self.standardized)
        return shrink_to_pool(covariance, scans.n, scans.pooled_precision())

    def _reference(self, number: int) -> Floats:
        rng = np.random.default_rng([self.settings.seed, number])
        out = np.empty_like(self.covariance)
        floor = _EIGENVALUE_FLOOR * np.diag(self.entry_range[0]).min()
        for k, n in enumerate(self.settings.n):
            entries = np.triu(rng.uniform(*self.entry_range))
            precision = entries + np.triu(entries, 1).T
            precision += max(floor - np.linalg.eigvalsh(precision)[0], 0) * np.eye(len(precision))
            scan = GaussianLikelihood(precision).sample(max(round(n), 2), rng)
            out[k] = scan.T @ scan / len(scan)
        return unit_diagonal(out) if self.standardized else out

    def _clusterings(self, covariance: Floats, count: int) -> list[Ints]:
        """The labels whose dispersion may stand for this count; the least does."""
        if count == 1:
            return [np.zeros(len(covariance), np.int64)]
        scans = Scans(covariance, self.settings.n, self.rois, self.standardized)
        found = self.settings.estimator.search(scans, replace(self.settings, n_clusters=count))
        # Without groups, the lowest joint objective is often a loose clustering. References would
        # then gain less from a further cluster than data do, and too many would be chosen.
        rivals = found.solutions if self.settings.method == "joint" else []
        return [found.best.labels, *(start.labels for start in rivals if start.status in USABLE)]

    def __call__(self, number: int) -> tuple[Floats, list[str]]:
        covariance = self._reference(number) if number else self.covariance
        precisions = self._precisions(covariance)
        values, status = np.full(len(self.counts), np.nan), ["ok"] * len(self.counts)
        for c, count in enumerate(self.counts):
            try:
                clusterings = self._clusterings(covariance, count)
                values[c] = min(dispersion(precisions, labels, count) for labels in clusterings)
            except FitError as error:
                status[c] = str(error)
        return values, status

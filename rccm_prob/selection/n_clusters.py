"""Every criterion for the number of clusters, side by side, and the default choice."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arguments import whole_number
from rccm_prob.data.cohort import as_cohort
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.conditionals import memberships
from rccm_prob.errors import FitError, InputError, warn
from rccm_prob.fitting.clustering import cluster, views_of
from rccm_prob.fitting.matrices import Fitted, complete
from rccm_prob.fitting.settings import Settings, make_settings
from rccm_prob.memory import check_memory
from rccm_prob.parallel import batches_on_threads, count_workers, run_tasks, single_threaded_blas
from rccm_prob.results.schema import result_attrs
from rccm_prob.selection.criteria import cluster_criteria
from rccm_prob.selection.gap import cluster_counts, gap_statistic, require_penalties
from rccm_prob.subtypes.views import Views

_MATRIX_TOL = 1e-4
_STACKS_A_COUNT = 4
"""Arrays as large as the covariances that one count's fit holds."""
_MOST_ROIS_FOR_GAP = 40
_DEFAULT_REFERENCES = 10
_CRITERIA = {
    "distinct_loo": ("leave-one-out log-likelihood where all are groups; the last wins", "higher"),
    "loo": ("leave-one-out log-likelihood", "higher"),
    "aic": ("AIC", "lower"),
    "bic": ("BIC", "lower"),
    "icl": ("ICL", "lower"),
    "gap": ("gap statistic", "higher"),
}
_DESCRIPTIONS = {
    "p_value": "largest p-value for two clusters being on one continuum",
    "separation": "smallest distance between two clusters, in standard deviations",
    "smallest_cluster": "persons in the smallest cluster",
    "lambda2": "Wishart degrees of freedom",
}


def select_n_clusters(
    data: Any,
    n_clusters: Any = range(1, 7),
    *,
    n_references: int | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Fit each number of clusters and compare the fits.

    `selected` is the largest number whose clusters are all separate groups, as `subtype_test`
    judges them. One cluster always qualifies, and then means that no groups were found.

    Parameters
    ----------
    data
        As in `fit`.
    n_clusters
        Two or more numbers to compare.
    n_references
        Reference cohorts for the gap statistic, which is by far the slowest column and does not
        affect `selected`. It knows nothing of covariates and persons. By default 10, but 0, which
        leaves it out, with either of those or above 40 ROIs.
    seed, n_jobs, progress
        As in `fit`.
    **options
        Passed to `fit`: `adjust_for`, `n_factors`, `person` and the rest.

    Returns
    -------
    xarray.Dataset
        The criteria and `status` by `n_clusters`; `choice`, what each criterion picks; and
        `selected`.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> int(select_n_clusters(rp.simulate(1), range(1, 4), n_references=0).selected)
    1
    """
    cohort = as_cohort(data)
    counts = cluster_counts(n_clusters, cohort)
    if not isinstance(options.get("init", "auto"), str):
        raise InputError("Labels fix the number of clusters, so init must be a name here.")
    settings = make_settings(cohort, counts[-1], seed=seed, **options)
    penalties: dict[str, Any] = {
        name: options.get(name) for name in ("lambda1", "lambda2", "lambda3")
    }
    require_penalties(settings.method, penalties)
    scans = settings.scans(cohort)
    if n_references is None:
        n_references = _DEFAULT_REFERENCES * (scans.plain and cohort.n_rois <= _MOST_ROIS_FOR_GAP)
    if whole_number("n_references", n_references, least=0) and not scans.plain:
        warn("The gap statistic ignores adjust_for and person, so it may count sites or people.")
    at_once = min(count_workers(n_jobs), len(counts))
    check_memory(
        scans.covariance.nbytes * (1 + _STACKS_A_COUNT * at_once),
        f"Fitting {at_once} numbers of clusters at a time",
        "Use a smaller n_jobs, or fewer ROIs",
    )
    with single_threaded_blas(), batches_on_threads(n_jobs):
        views = views_of(scans, settings)
    # The slowest first, so that workers finish together.
    tasks = run_tasks(
        _Count(scans, views, settings),
        counts[::-1],
        n_jobs=n_jobs,
        progress=progress,
        description="numbers of clusters",
    )
    rows = list(tasks)[::-1]
    status = [row if isinstance(row, str) else "ok" for row in rows]
    if "ok" not in status:
        raise FitError(f"Every number of clusters failed: {status[0]}")
    verdicts = ["" if isinstance(row, str) else row.pop("verdict") for row in rows]
    columns = {
        name: np.array([np.nan if isinstance(row, str) else row[name] for row in rows])
        for name in next(row for row in rows if not isinstance(row, str))
    }
    if np.isnan(columns["distinct_loo"]).all():
        warn("No candidate's clusters are all distinct, so BIC chose. Include 1 in n_clusters.")
    choice = {name: _best(counts, columns, name) for name in _CRITERIA if name in columns}
    if n_references:
        gap = gap_statistic(
            cohort,
            counts,
            method=settings.method,
            effective_n=settings.n,
            n_references=n_references,
            seed=settings.seed,
            n_jobs=n_jobs,
            progress=progress,
            **penalties,
        )
        columns |= {"gap": gap.gap.values, "gap_se": gap.gap_se.values}
        choice["gap"] = int(gap.selected)
    selected = choice["distinct_loo"]
    if selected == counts[-1] and len(counts) > 2:
        warn(f"The largest number tried, {selected}, was selected. Try more clusters too.")
    if selected == 1 and "groups" in verdicts:
        warn(
            "1 was selected, as no fit's clusters are all groups, but the fit with "
            f"{counts[verdicts.index('groups')]} has a gap among them. Look at its subtype_test."
        )
    return xr.Dataset(
        {
            **{name: ("n_clusters", values, _attrs(name)) for name, values in columns.items()},
            "verdict": ("n_clusters", verdicts),
            "status": ("n_clusters", status),
            "choice": ("criterion", list(choice.values())),
            "selected": selected,
        },
        {"n_clusters": counts, "criterion": list(choice)},
        result_attrs("n_clusters", rule="distinct_loo", method=settings.method, seed=settings.seed),
    )


def _attrs(name: str) -> dict[str, str]:
    if name in _CRITERIA:
        return dict(zip(("long_name", "better"), _CRITERIA[name], strict=True))
    return {"long_name": _DESCRIPTIONS.get(name, "standard error")}


def _best(counts: list[int], columns: dict[str, np.ndarray], name: str) -> int:
    name = "bic" if np.isnan(columns[name]).all() else name
    if name == "distinct_loo":
        # Factors absorb a group that has no cluster, so the likelihood cannot rank these.
        return counts[np.flatnonzero(np.isfinite(columns[name]))[-1]]
    sign = 1 if _CRITERIA[name][1] == "higher" else -1
    return counts[int(np.nanargmax(sign * columns[name]))]


@dataclass(frozen=True)
class _Count:
    """A task: one count's row of the table, or why there is none. It finds no networks."""

    scans: Scans
    views: Views
    settings: Settings

    def __call__(self, count: int) -> dict[str, Any] | str:
        starts = 1 if count == 1 else self.settings.n_starts
        settings = replace(self.settings, n_clusters=count, n_starts=starts)
        try:
            found = cluster(self.scans, settings, views=self.views)
            found = found.with_folds(self.scans, settings, 1)
            # Likelihoods settle well before the matrices do.
            rough = replace(settings.control, tol=max(settings.control.tol, _MATRIX_TOL))
            fitted = complete(self.scans, replace(settings, control=rough), found)
        except FitError as error:
            return str(error)
        evidence = found.evidence
        assert evidence is not None
        tested = evidence.variables()
        likelihoods = _likelihoods(fitted)
        distinct = evidence.n_groups == count
        return {
            "distinct_loo": likelihoods["loo"] if distinct else np.nan,
            **likelihoods,
            "verdict": evidence.verdict if count > 1 else "",
            "p_value": max(tested["subtype_p_value"], default=np.nan),
            "separation": float(np.min(tested["subtype_separation"])) if count > 1 else np.nan,
            "smallest_cluster": float(np.bincount(found.labels, minlength=count).min()),
            "lambda2": float(fitted.solution.parameters.df),
        }


def _likelihoods(fitted: Fitted) -> dict[str, float]:
    objective, best, found = fitted.objective, fitted.solution, fitted.clustering
    scans, parameters = objective.scans, best.parameters
    left_out = fitted.left_out()[1]
    shares, log_likelihood = memberships(scans, parameters)
    if fitted.centres:
        factors, shares = fitted.centres.factors, found.responsibility
        log_likelihood += factors.log_prob() if factors else 0
    criteria = cluster_criteria(
        log_likelihood,
        parameters.precision,
        shares,
        scans.design.n_effects + found.n_factors,
        objective.lambda2 is None,
    )
    return {"loo": float(left_out.sum()), **criteria}

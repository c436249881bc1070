"""Every criterion for the number of clusters, side by side, and the default choice."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arguments import whole_number
from rccm_prob.data.cohort import Cohort, as_cohort
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.assemble import assemble
from rccm_prob.ecm.clustering import cluster
from rccm_prob.ecm.fitting import complete
from rccm_prob.ecm.settings import Settings, make_settings
from rccm_prob.errors import FitError, InputError, warn
from rccm_prob.parallel import run_tasks
from rccm_prob.results.schema import result_attrs
from rccm_prob.selection import distinctness
from rccm_prob.selection.criteria import information_criteria
from rccm_prob.selection.gap import cluster_counts, gap_statistic, require_penalties

_MOST_ROIS_FOR_GAP = 40
_DEFAULT_REFERENCES = 10
_CRITERIA = {
    "distinct_loo": ("leave-one-out log-likelihood, where all clusters are distinct", "higher"),
    "loo": ("leave-one-out log-likelihood", "higher"),
    "aic": ("AIC", "lower"),
    "bic": ("BIC", "lower"),
    "icl": ("ICL", "lower"),
    "gap": ("gap statistic", "higher"),
}
_DESCRIPTIONS = {
    "separation": "smallest gap between two clusters, in standard deviations",
    "smallest_cluster": "subjects in the smallest cluster",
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

    `selected` has the best leave-one-out likelihood among the fits whose clusters are all
    distinct: parted by a gap, with networks that clearly differ or else a wide gap. One
    cluster always qualifies, and then means that there are no groups.

    Parameters
    ----------
    n_references
        Reference cohorts for the gap statistic, which is by far the slowest column and does not
        affect `selected`. By default 10 up to 40 ROIs, and above that 0, which leaves it out.
    **options
        Passed to `fit`.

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
    if n_references is None:
        n_references = _DEFAULT_REFERENCES if cohort.n_rois <= _MOST_ROIS_FOR_GAP else 0
    whole_number("n_references", n_references, least=0)
    # The slowest first, so that workers finish together.
    tasks = run_tasks(
        _Count(cohort, settings.scans(cohort), settings),
        counts[::-1],
        n_jobs=n_jobs,
        progress=progress,
        description="numbers of clusters",
    )
    rows = list(tasks)[::-1]
    status = [row if isinstance(row, str) else "ok" for row in rows]
    if "ok" not in status:
        raise FitError(f"Every number of clusters failed: {status[0]}")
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
    return xr.Dataset(
        {
            **{name: ("n_clusters", values, _attrs(name)) for name, values in columns.items()},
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
    sign = 1 if _CRITERIA[name][1] == "higher" else -1
    return counts[int(np.nanargmax(sign * columns[name]))]


@dataclass(frozen=True)
class _Count:
    cohort: Cohort
    scans: Scans
    settings: Settings

    def __call__(self, count: int) -> dict[str, float] | str:
        starts = 1 if count == 1 else self.settings.n_starts
        settings = replace(self.settings, n_clusters=count, n_starts=starts)
        try:
            fitted = complete(self.scans, settings, cluster(self.scans, settings))
            fit = assemble(self.cohort, settings, fitted)
        except FitError as error:
            return str(error)
        separation, distinct = distinctness.judge(fit)
        loo = float(fit.loo_log_likelihood.sum())
        return {
            "distinct_loo": loo if distinct else np.nan,
            "loo": loo,
            **{str(name): float(value) for name, value in information_criteria(fit).items()},
            "separation": separation,
            "smallest_cluster": float(np.bincount(fit.label.values, minlength=count).min()),
            "lambda2": float(fit.lambda2),
        }

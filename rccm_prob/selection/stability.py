"""How well each cluster survives a refit on a resample of the subjects."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from rccm_prob.arguments import number, whole_number
from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.ordering import canonical_order
from rccm_prob.ecm.solver import Control
from rccm_prob.errors import InputError
from rccm_prob.fitting.clustering import cluster
from rccm_prob.fitting.saved import scans_of
from rccm_prob.fitting.settings import Settings, resolve_seed, settings_of
from rccm_prob.parallel import run_tasks
from rccm_prob.results.schema import require_fit, result_attrs

_CONTROL = Control(tol=1e-3, max_iter=100)


def stability(
    fit: xr.Dataset,
    *,
    n_resamples: int = 20,
    fraction: float = 0.7,
    n_starts: int = 3,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Refit on random shares of the persons, and find each cluster's best Jaccard match.

    Persons are drawn without replacement, since one drawn twice would attract a cluster. The
    refits keep the fit's covariates and rule for factors, and do not start from its labels.

    Parameters
    ----------
    fit
        A result of `fit`.
    n_resamples
        The number of refits.
    fraction
        The share of the persons in each.
    n_starts, seed, n_jobs, progress
        As in `fit`.

    Returns
    -------
    xarray.Dataset
        `jaccard` (resample, cluster), the members in both over those in either, NaN where a refit
        failed or drew none of the cluster; `mean_jaccard` (cluster); and `status` (resample).

    References
    ----------
    Hennig (2007), Cluster-wise assessment of cluster stability, Computational Statistics & Data
    Analysis 52, 258–271.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> stability(rp.fit(rp.simulate(2), 2), n_resamples=3).mean_jaccard.values.tolist()
    [1.0, 1.0]
    """
    fit = require_fit(fit)
    n_resamples, n_clusters = whole_number("n_resamples", n_resamples), fit.sizes["cluster"]
    scans = scans_of(fit)
    size = round(number("fraction", fraction, above=0, below=1) * len(scans.persons))
    if size < max(n_clusters, 2):
        raise InputError(f"fraction={fraction} leaves {size} subjects, too few to refit; raise it.")
    settings = settings_of(
        fit, n_starts=whole_number("n_starts", n_starts), seed=resolve_seed(seed), control=_CONTROL
    )
    order = canonical_order(scans.persons.mean(scans.covariance))
    task = _Refit(scans, settings, fit.label.values[scans.units.first_scan], order, size)
    outcomes = list(
        run_tasks(
            task, range(n_resamples), n_jobs=n_jobs, progress=progress, description="resamples"
        )
    )
    jaccard = np.ma.masked_invalid([values for values, _ in outcomes])
    return xr.Dataset(
        {
            "jaccard": (("resample", "cluster"), jaccard.filled(np.nan)),
            "mean_jaccard": ("cluster", jaccard.mean(axis=0).filled(np.nan)),
            "status": ("resample", [status for _, status in outcomes]),
        },
        {"resample": np.arange(n_resamples), "cluster": fit.cluster.values},
        result_attrs("stability", fraction=fraction, n_starts=n_starts, seed=settings.seed),
    )


def best_jaccard(original: Ints, refitted: Ints, n_clusters: int) -> Floats:
    """For each original cluster, the largest |A ∩ B| / |A ∪ B| over refitted clusters."""
    both = np.zeros((n_clusters, n_clusters))
    np.add.at(both, (original, refitted), 1)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return np.where(both.any(axis=1), (both / np.maximum(either, 1)).max(axis=1), np.nan)


@dataclass(frozen=True)
class _Refit:
    scans: Scans
    settings: Settings
    labels: Ints
    order: Ints
    size: int

    def __call__(self, number: int) -> tuple[Floats, str]:
        n_clusters, rng = (
            self.settings.n_clusters,
            np.random.default_rng([self.settings.seed, number]),
        )
        chosen = rng.permutation(self.order)[: self.size]
        try:
            found = cluster(self.scans.take_persons(chosen), self.settings)
        except InputError as error:
            return np.full(n_clusters, np.nan), str(error)
        return best_jaccard(
            self.labels[self.scans.units_of(chosen)], found.labels, n_clusters
        ), "ok"

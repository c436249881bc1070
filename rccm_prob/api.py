"""`fit`, the package's main entry point."""

from dataclasses import replace
from typing import Any

import xarray as xr

from rccm_prob.data.cohort import Cohort, as_cohort
from rccm_prob.data.dependence import involved
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.assemble import assemble
from rccm_prob.ecm.search import search
from rccm_prob.ecm.settings import Settings, make_settings
from rccm_prob.ecm.solver import Solution
from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.parallel import single_threaded_blas

_VOLUMES_AN_ROI = 6


def fit(
    data: Any,
    n_clusters: int,
    *,
    method: str = "marginal",
    lambda1: float | None = None,
    lambda2: float | None = None,
    lambda3: float | None = None,
    effective_n: Any = None,
    fdr: float = 0.05,
    n_starts: int | None = None,
    init: Any = "auto",
    moves: bool = True,
    stop: str = "residual",
    tol: float = 1e-6,
    max_iter: int = 1000,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Cluster subjects by connectivity, and estimate each cluster's and each subject's network.

    Parameters
    ----------
    data
        A `Cohort`, or what makes one: a list or dict of (time, ROI) arrays or DataFrames, a 3-D
        array, a DataArray, or the result of `simulate`.
    n_clusters
        The number of clusters, from 1.
    method : "marginal" or "joint"
        "marginal" integrates each subject's matrix out and needs no tuning. "joint" is the
        estimator of DiLernia et al.; its penalties that are not given are chosen by `stars`.
    lambda1, lambda3
        Lasso penalties on subject and on cluster matrices. Under a lasso, edges are the non-zero
        entries; otherwise the marginal method finds them by evidence, at `fdr`.
    lambda2
        The Wishart's degrees of freedom, above p − 1: the larger, the more alike a cluster's
        subjects. The marginal method estimates it unless it is given.
    effective_n : "auto", "nominal" or numbers
        Each subject's sample size. "auto", the marginal method's default, discounts
        autocorrelation where there are series to measure it in. "nominal", the joint method's,
        counts every volume.
    n_starts
        10 by default, and 1 for one cluster.
    init
        The first start: "auto", "ward" (the paper's), "tangent", "partial", "correlation", or
        one label a subject. The other starts are informed and random ones; with "random" all
        are random.
    moves
        Let the marginal method try leave-one-out and split-and-merge moves.
    stop : "residual" or "paper"
        Stop when the optimality residual is within `tol`, or, for the joint method, take plain
        steps until no entry changes by 0.001, as the paper does.
    seed, n_jobs, progress
        The result depends on `seed` and not on `n_jobs`, which is every core by default.

    Returns
    -------
    xarray.Dataset
        Labels, responsibilities, precision matrices, networks and the record of every start.
        Clusters are numbered from 0, largest first.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> result = rp.fit(rp.simulate(3), n_clusters=3)
    >>> result.label.to_series().value_counts().tolist()
    [61, 24, 19]
    """
    with single_threaded_blas():
        cohort = as_cohort(data)
        settings = make_settings(
            cohort,
            n_clusters,
            method=method,
            lambda1=lambda1,
            lambda2=lambda2,
            lambda3=lambda3,
            effective_n=effective_n,
            fdr=fdr,
            n_starts=n_starts,
            init=init,
            moves=moves,
            stop=stop,
            tol=tol,
            max_iter=max_iter,
            seed=seed,
        )
        given = {"lambda1": lambda1, "lambda2": lambda2, "lambda3": lambda3}
        tuned = [name for name in given if given[name] is None and settings.estimator.fits_subjects]
        if tuned:
            settings = _tune(cohort, settings, n_jobs, progress)
        scans = Scans.of(cohort, settings.n)
        found = search(scans, settings, n_jobs=n_jobs, progress=progress)
        result = assemble(cohort, settings, found, chosen_by_stars=tuned)
    _warn_of_doubts(found.best, settings, scans)
    return result


def _warn_of_doubts(best: Solution, settings: Settings, scans: Scans) -> None:
    if len(scans.restored):
        names = [scans.rois[j] for j in sorted(involved(scans.restored))]
        warn(
            f"A weighted sum of ROIs {name_some(names)} is zero in every volume, as when their "
            "mean signal was removed or is itself a column. They have no partial correlations, so "
            "an independent signal was put back along that sum. If one column is the sum or mean "
            "of others, exclude it."
        )
    volumes, n_rois, df = scans.n.sum() / settings.n_clusters, scans.n_rois, best.parameters.df
    if settings.lambda2 is None and volumes < _VOLUMES_AN_ROI * n_rois and df > 4 * scans.n.mean():
        warn(
            f"A cluster holds about {volumes:.0f} effective volumes for {n_rois} ROIs, so its "
            f"matrix is overfitted and lambda2 ({df:.3g}) is likely far too large: subjects "
            "will look too much like their cluster. Use fewer ROIs or clusters, or give lambda2."
        )
    if best.status == "faded_cluster":
        warn(
            f"In every start a cluster faded until no subject belonged to it: at these settings "
            f"the data hold fewer than {settings.n_clusters} clusters. Ask for fewer."
        )
    elif best.status in ("max_iter", "stalled"):
        remedy = (
            "Raise max_iter" if best.status == "max_iter" else "Rounding allows no more; raise tol"
        )
        warn(
            f"The best start did not converge: after {len(best.trace)} iterations its residual is "
            f"{best.trace[-1, 1]:.1e}, above tol={settings.control.tol:g}. {remedy}."
        )


def _tune(cohort: Cohort, settings: Settings, n_jobs: int | None, progress: bool) -> Settings:
    from rccm_prob.selection.stars import stars

    if not cohort.has_series:
        raise InputError(
            "method='joint' needs lambda1, lambda2 and lambda3 here: stARS, which would choose "
            "them, subsamples time series, and this cohort was made from covariance matrices."
        )
    curve = stars(
        cohort,
        settings.n_clusters,
        method="joint",
        lambda1=settings.lambda1,
        lambda2=settings.lambda2,
        lambda3=settings.lambda3,
        effective_n=settings.n,
        seed=settings.seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    return replace(
        settings,
        lambda1=float(curve.selected_lambda1),
        lambda2=float(curve.selected_lambda2),
        lambda3=float(curve.selected_lambda3),
    )

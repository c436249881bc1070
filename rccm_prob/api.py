"""`fit`, the package's main entry point."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from rccm_prob.data.cohort import Cohort, as_cohort
from rccm_prob.errors import InputError
from rccm_prob.fitting.assemble import assemble
from rccm_prob.fitting.clustering import cluster
from rccm_prob.fitting.doubts import warn_of_doubts
from rccm_prob.fitting.matrices import complete
from rccm_prob.fitting.settings import Settings, make_settings
from rccm_prob.memory import check_room_to_fit
from rccm_prob.parallel import batches_on_threads, single_threaded_blas


def fit(
    data: Any,
    n_clusters: int,
    *,
    adjust_for: Sequence[str] | str | None = None,
    n_factors: int | str = "auto",
    person: str | None = None,
    cluster_by: str = "person",
    test_subtypes: bool = True,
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
    r"""Cluster subjects by connectivity, and estimate each cluster's and each subject's network.

    Memberships come from a normal mixture with one shared scatter, on scores in the whole brain's
    view or in single ROIs': :math:`s_i \sim N(\mu_g + \Gamma^T x_i, c_i^2 \Sigma)`. Given them,
    a subject's precision matrix is Wishart about its cluster's. People whom the search never saw
    choose the view, test for groups and set the probabilities.

    Parameters
    ----------
    data
        A `Cohort`, or what makes one: a list or dict of (time, ROI) arrays or DataFrames, a 3-D
        array, a DataArray, or the result of `simulate`.
    n_clusters
        The number of clusters, from 1.
    adjust_for
        Columns of `subject_info`, such as site and motion, whose effects must not make the
        clusters. Text columns are categories, and so are whole numbers under a name such as
        site, scanner_id, centre or batch. Whole numbers stored as text are categories too, with a
        warning above 10 values, but then a line under a name such as age. Up to 10 numbers with a
        unit or an odd cell are categories, with a warning.
    n_factors : "auto" or int
        The continuous directions in which people vary beside their clusters. "auto" keeps those
        that stand clearly above noise. With 0 the paper's Wishart mixture finds the clusters.
    person
        The column of `subject_info` that says whose scan each is.
    cluster_by : "person" or "scan"
        With "scan" the clusters are states: each scan has its own label, beside an effect of its
        `person`.
    test_subtypes
        False leaves out the `subtype_` variables, which `subtype_test` can still compute.
    method : "marginal" or "joint"
        "marginal" integrates each subject's matrix out and needs no tuning. "joint" is the
        estimator of DiLernia et al.; its penalties that are not given are chosen by `stars`.
    lambda1
        The lasso penalty on subject matrices. Under a lasso, edges are the non-zero entries.
    lambda2
        The Wishart's degrees of freedom, above p − 1: the larger, the more alike a cluster's
        subjects. The marginal method estimates it unless it is given.
    lambda3
        The lasso penalty on cluster matrices.
    effective_n : "auto", "nominal" or numbers
        Each subject's sample size. "auto", the marginal method's default, discounts
        autocorrelation where there are series to measure it in. "nominal", the joint method's,
        counts every volume.
    fdr
        The false discovery rate of edges.
    n_starts
        10 by default, and 1 for one cluster.
    init
        The first start: "auto", "ward" (the paper's), "tangent", "partial", "correlation", or
        one label a subject. The other starts are informed and random ones; with "random" all
        are random.
    moves
        Let the marginal method try leave-one-out and split-and-merge moves, where its starts run
        among the matrices: with `n_factors=0`, or under 20 people.
    stop : "residual" or "paper"
        Stop when the optimality residual is within `tol`, or, for the joint method, take plain
        steps until no entry changes by 0.001, as the paper does.
    tol, max_iter
        The residual to reach, and the most iterations of a start.
    seed, n_jobs, progress
        The result depends on `seed` and not on `n_jobs`, which is every core by default.

    Returns
    -------
    xarray.Dataset
        `label` (subject) and `responsibility` (subject, cluster); `cluster_precision` and
        `cluster_edge` (cluster, roi, roi_2), and the same by subject; `roi_evidence` (roi);
        `subtype_verdict`; `objective` (start, iteration); and more, which the manual's page on
        results lists. Clusters are numbered from 0, largest first.

    References
    ----------
    DiLernia, Quevedo, Camchong, Lim, Pan and Zhang, "Penalized model-based clustering of fMRI
    data", Biostatistics 23(3), 825–843 (2022).

    Varadhan and Roland, "Simple and globally convergent methods for accelerating the convergence
    of any EM algorithm", Scandinavian Journal of Statistics 35(2), 335–353 (2008).

    Gavish and Donoho, "Optimal shrinkage of singular values", IEEE Transactions on Information
    Theory 63(4), 2137–2152 (2017).

    Benjamini and Hochberg, "Controlling the false discovery rate: a practical and powerful
    approach to multiple testing", Journal of the Royal Statistical Society B 57(1), 289–300 (1995).

    Examples
    --------
    >>> import rccm_prob as rp
    >>> result = rp.fit(rp.simulate(3), n_clusters=3)
    >>> result.label.to_series().value_counts().tolist()
    [61, 24, 19]
    """
    check_room_to_fit(data)
    with single_threaded_blas(), batches_on_threads(n_jobs):
        cohort = as_cohort(data)
        settings = make_settings(
            cohort,
            n_clusters,
            adjust_for=adjust_for,
            n_factors=n_factors,
            person=person,
            cluster_by=cluster_by,
            test_subtypes=test_subtypes,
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
        if progress and settings.design.covariates:
            print(f"Adjusting for {settings.design.describe()}", file=sys.stderr)
        given = {"lambda1": lambda1, "lambda2": lambda2, "lambda3": lambda3}
        tuned = [name for name in given if given[name] is None and settings.estimator.fits_subjects]
        if tuned:
            settings = _tune(cohort, settings, n_jobs, progress)
        scans = settings.scans(cohort)
        clustering = cluster(scans, settings, n_jobs=n_jobs, progress=progress)
        if settings.needs_folds:
            clustering = clustering.with_folds(scans, settings, n_jobs)
        fitted = complete(scans, settings, clustering)
        result = assemble(cohort, settings, fitted, chosen_by_stars=tuned)
    warn_of_doubts(fitted, settings, result)
    return result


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

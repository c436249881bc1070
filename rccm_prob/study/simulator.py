"""Simulated cohorts, with their truth."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rccm_prob.arguments import number, one_of, whole_number
from rccm_prob.arrays import Floats
from rccm_prob.data import checks
from rccm_prob.data.screening import MIN_VOLUMES
from rccm_prob.data.tables import numbered
from rccm_prob.distributions.gaussian import GaussianLikelihood
from rccm_prob.distributions.wishart import Wishart
from rccm_prob.errors import InputError
from rccm_prob.memory import check_memory
from rccm_prob.results.schema import result_attrs
from rccm_prob.study import networks

_PAPER_SIZES = {2: [67, 37], 3: [61, 24, 19]}


def simulate(
    n_clusters: int | None = None,
    *,
    n_subjects: int | None = None,
    cluster_sizes: Sequence[int] | None = None,
    n_rois: int = 10,
    n_samples: int | Sequence[int] = 177,
    graph: str = "hub",
    magnitude: str = "high",
    overlap: float = 0.2,
    lambda2: float | None = None,
    autocorrelation: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate a cohort. The defaults are the paper's: 104 subjects, 10 ROIs and 177 volumes.

    Parameters
    ----------
    n_clusters, n_subjects, cluster_sizes
        Three clusters unless told otherwise. Sizes are the paper's for two or three clusters,
        and equal when `n_subjects` is given.
    n_samples
        Volumes: one number, or one a subject.
    graph : "hub" or "random"
        Either has p − ⌊√p⌋ edges before `overlap` is applied.
    magnitude : "high" or "low"
        Mean |partial correlation| on cluster edges is about 0.44 or 0.31.
    overlap
        This share of the edge count is drawn as pairs that all clusters have or all lack.
    lambda2
        If given, subjects are exact draws from the model's Wishart, and so are dense. Otherwise
        they perturb their cluster's edges, as in the paper.
    autocorrelation
        AR(1) coefficient of every ROI. It leaves the precision matrices unchanged.

    Returns
    -------
    xarray.Dataset
        `series` (subject, time, roi; NaN after a scan's end) and the true `label`,
        `cluster_precision`, `subject_precision`, `cluster_edge` and `subject_edge`. It can be
        passed whole wherever data are taken.

    Examples
    --------
    >>> np.bincount(simulate(2).label).tolist()
    [67, 37]
    """
    sizes = _cluster_sizes(n_clusters, n_subjects, cluster_sizes)
    p = whole_number("n_rois", n_rois, least=2)
    checks.check_size(sum(sizes), p)
    subjects, rois = numbered("sub-", sum(sizes)), numbered("roi-", p)
    lengths = checks.per_subject("n_samples", n_samples, subjects, least=MIN_VOLUMES).astype(int)
    check_memory(8 * len(subjects) * p * (2.0 * lengths.max() + 4 * p), "This simulation")
    graph = one_of("graph", graph, ("hub", "random"))
    magnitude = one_of("magnitude", magnitude, ("high", "low"))
    overlap = number("overlap", overlap, least=0, most=1)
    autocorrelation = number("autocorrelation", autocorrelation, above=-1, below=1)
    rng = np.random.default_rng(seed := whole_number("seed", seed, least=0))

    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    clusters = networks.cluster_precisions(rng, len(sizes), p, graph, magnitude, overlap)
    if lambda2 is None:
        members = np.stack(
            [networks.subject_precision(rng, clusters[g], magnitude) for g in labels]
        )
    else:
        members = Wishart(clusters[labels], lambda2).sample(seed=rng)
    series = GaussianLikelihood(members).sample(lengths.max(), rng)
    _autocorrelate(series, autocorrelation)
    series[np.arange(lengths.max()) >= lengths[:, None]] = np.nan

    off_diagonal = ~np.eye(p, dtype=bool)
    return xr.Dataset(
        {
            "series": (("subject", "time", "roi"), series),
            "n_samples": ("subject", lengths),
            "label": ("subject", labels),
            "cluster_precision": (("cluster", "roi", "roi_2"), clusters),
            "subject_precision": (("subject", "roi", "roi_2"), members),
            "cluster_edge": (("cluster", "roi", "roi_2"), (clusters != 0) & off_diagonal),
            "subject_edge": (("subject", "roi", "roi_2"), (members != 0) & off_diagonal),
        },
        {"subject": subjects, "cluster": np.arange(len(sizes)), "roi": rois, "roi_2": rois},
        result_attrs(
            "simulation",
            graph=graph,
            magnitude=magnitude,
            overlap=overlap,
            lambda2=None if lambda2 is None else float(lambda2),
            autocorrelation=autocorrelation,
            seed=seed,
        ),
    )


def _cluster_sizes(
    n_clusters: int | None, n_subjects: int | None, given: Sequence[int] | None
) -> list[int]:
    if given is not None:
        sizes = [whole_number("cluster_sizes", size) for size in np.ravel(given).tolist()]
        if (
            not sizes
            or n_clusters not in (None, len(sizes))
            or n_subjects not in (None, sum(sizes))
        ):
            raise InputError("cluster_sizes is empty or disagrees with n_clusters or n_subjects.")
        return sizes
    count = 3 if n_clusters is None else whole_number("n_clusters", n_clusters)
    if n_subjects is None and count in _PAPER_SIZES:
        return _PAPER_SIZES[count]
    total = whole_number("n_subjects", 104 if n_subjects is None else n_subjects, least=count)
    return [len(part) for part in np.array_split(np.arange(total), count)]


def _autocorrelate(series: Floats, coefficient: float) -> None:
    """Filter (subject, time, roi) noise in place into a stationary AR(1) of equal covariance."""
    for t in range(1, series.shape[1]):
        series[:, t] = coefficient * series[:, t - 1] + np.sqrt(1 - coefficient**2) * series[:, t]

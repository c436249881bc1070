"""The paper's multi-subject stARS: the densest networks that are stable under subsampling."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arguments import number, whole_number
from rccm_prob.arrays import Bools, Floats
from rccm_prob.data.cohort import as_cohort
from rccm_prob.data.scans import Scans
from rccm_prob.errors import FitError, warn
from rccm_prob.fitting.settings import resolve_seed
from rccm_prob.geometry import from_edges, to_edges
from rccm_prob.memory import check_memory
from rccm_prob.parallel import run_tasks, single_threaded_blas
from rccm_prob.results.schema import cohort_coords, result_attrs
from rccm_prob.selection.paths import make_path
from rccm_prob.selection.resampling import Resampler, block_length
from rccm_prob.selection.tunable import (
    Path,
    at_grid_edge,
    candidate_coords,
    describe,
    selected_values,
)


def stars(
    data: Any,
    n_clusters: int,
    *,
    adjust_for: Any = None,
    n_factors: int | str = "auto",
    person: str | None = None,
    cluster_by: str = "person",
    method: Any = "marginal",
    lambda1: Any = None,
    lambda2: Any = None,
    lambda3: Any = None,
    effective_n: Any = None,
    n_subsamples: int = 20,
    beta: float = 0.05,
    threshold: float = 0.0,
    blocks: bool | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Choose penalties by the stability of subjects' edges across subsamples of their volumes.

    An edge found in a share θ of subsamples has instability 2θ(1 − θ), which is averaged over
    pairs and subjects. Candidates are ordered from sparse to dense, and the choice is the densest
    whose running maximum of instability is within `beta`.

    Parameters
    ----------
    data, n_clusters, adjust_for, n_factors, person, cluster_by
        As in `fit`. The data must be time series.
    method
        "marginal", "joint", or a baseline such as `WardGGL()`.
    lambda1, lambda2, lambda3
        One value or several; every combination is a candidate. The default grid is scaled to the
        data. For the marginal method it varies only `lambda1`.
    effective_n
        As in `fit`.
    n_subsamples
        The subsamples to which each candidate is fitted.
    beta
        The most instability allowed.
    threshold
        Entries larger than this are edges. The paper's authors used 0.001.
    blocks
        Subsample stretches of volumes. By default, if the scans are autocorrelated.
    seed, n_jobs, progress
        As in `fit`.

    Returns
    -------
    xarray.Dataset
        `instability`, `monotone_instability`, `density`, `edge_frequency` and `status` by
        candidate; `selected`, the chosen candidate's number; and its `selected_lambda1` and so on.

    References
    ----------
    Liu, Roeder and Wasserman (2010), Stability approach to regularization selection (StARS) for
    high dimensional graphical models, Advances in Neural Information Processing Systems 23,
    1432–1440.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> curve = stars(rp.simulate(2), 2, n_subsamples=5)
    >>> bool(curve.monotone_instability[curve.selected] <= 0.05)
    True
    """
    cohort, seed = as_cohort(data), resolve_seed(seed)
    n_subsamples = whole_number("n_subsamples", n_subsamples, least=2)
    beta = number("beta", beta, above=0, most=0.5)
    threshold = number("threshold", threshold, least=0)
    series, block = cohort.series, block_length(cohort, blocks)
    given = {"lambda1": lambda1, "lambda2": lambda2, "lambda3": lambda3}
    structure = {
        "adjust_for": adjust_for,
        "n_factors": n_factors,
        "person": person,
        "cluster_by": cluster_by,
    }
    with single_threaded_blas():
        path = make_path(cohort, n_clusters, method, given, effective_n, seed, n_jobs, **structure)
    check_memory(cohort.covariance.size * (100 + 4.0 * len(path.candidates)), "stARS")
    task = _Subsample(path, Resampler(series, Scans.of(cohort, path.n), block, seed), threshold)
    outcomes = run_tasks(
        task, range(n_subsamples), n_jobs=n_jobs, progress=progress, description="stARS"
    )
    counts, n_fitted, status = _tally(outcomes)
    usable = n_fitted >= max(2, n_subsamples / 2)
    if not usable.any():
        raise FitError(
            f"Every stARS candidate failed: {status[0]}. Try other penalties or fewer clusters."
        )

    density, instability = np.full((2, len(counts)), np.nan)
    frequency = np.full((len(counts), counts.shape[-1]), np.nan)
    for c in np.flatnonzero(usable):
        theta = counts[c] / n_fitted[c]
        density[c], instability[c], frequency[c] = (
            theta.mean(),
            edge_instability(theta),
            theta.mean(axis=0),
        )
    order, monotone, selected = choose(density, instability, beta)
    candidates, best = [path.candidates[c] for c in order], order[selected]
    edge = at_grid_edge(path.axes, candidates[selected])
    _warn(describe(candidates[selected]), monotone[selected] > beta, density[best] == 0, edge)
    return xr.Dataset(
        {
            "instability": ("candidate", instability[order]),
            "monotone_instability": ("candidate", monotone),
            "density": ("candidate", density[order]),
            "status": ("candidate", ["ok" if usable[c] else status[c] for c in order]),
            "n_failed": ("candidate", n_subsamples - n_fitted[order]),
            "edge_frequency": (("candidate", "roi", "roi_2"), from_edges(frequency[order])),
            "subject_edge_frequency": (
                ("subject", "roi", "roi_2"),
                from_edges(counts[best] / n_fitted[best]),
            ),
            "selected": selected,
            **selected_values(candidates[selected]),
            "at_grid_edge": edge,
            "empty_graph": bool(density[best] == 0),
        },
        cohort_coords(cohort) | candidate_coords(candidates),
        result_attrs(
            "stars",
            method=getattr(method, "name", method),
            n_clusters=int(n_clusters),
            parameters=list(path.axes),
            beta=beta,
            threshold=threshold,
            n_subsamples=n_subsamples,
            block_length=block,
            seed=seed,
        ),
    )


def edge_instability(frequency: Floats) -> float:
    """The paper's D: 2θ(1 − θ), averaged over subjects and pairs."""
    return float(np.mean(2 * frequency * (1 - frequency)))


def choose(density: Floats, instability: Floats, beta: float) -> tuple[np.ndarray, Floats, int]:
    """The order from sparse to dense, the running maximum in that order, and the choice in it.

    Failed candidates, which are NaN, come last. If none is stable the sparsest is chosen.
    """
    order = np.argsort(density, kind="stable")
    monotone = np.maximum.accumulate(instability[order])
    return order, monotone, max(int(np.count_nonzero(monotone <= beta)) - 1, 0)


@dataclass(frozen=True)
class _Subsample:
    path: Path
    resampler: Resampler
    threshold: float

    def __call__(self, number: int) -> list[Bools | str]:
        scans = self.resampler.subsample(number)
        if not np.isfinite(scans.covariance).all():
            return ["an ROI was constant in a subsample"] * len(self.path.candidates)
        return [
            estimate
            if isinstance(estimate, str)
            else np.abs(to_edges(estimate.subject_precision)) > self.threshold
            for estimate in self.path.fit(scans, independent=False)
        ]


def _tally(outcomes: Iterable[list[Bools | str]]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Edge counts (candidate, subject, pair), subsamples fitted, and the last errors."""
    counts, n_fitted = np.zeros((0, 0, 0), np.uint32), np.zeros(0, int)
    status: list[str] = []
    for edges in outcomes:
        if not status:
            n_fitted, status = np.zeros(len(edges), int), [""] * len(edges)
        for c, found in enumerate(edges):
            if isinstance(found, str):
                status[c] = found
                continue
            if not counts.size:
                counts = np.zeros((len(edges), *found.shape), np.uint32)
            counts[c] += found
            n_fitted[c] += 1
    return counts, n_fitted, status


def _warn(choice: str, unstable: bool, empty: bool, at_edge: bool) -> None:
    if unstable:
        warn(f"No stARS candidate is stable, so the sparsest ({choice}) is chosen. Raise lambda1.")
    elif empty:
        warn(
            f"stARS chose an empty graph ({choice}). Try a finer grid of lambda1, or a larger beta."
        )
    elif at_edge:
        warn(f"stARS chose {choice}, at the edge of the grid. Widen the grid of lambda1.")

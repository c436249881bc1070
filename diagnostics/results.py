"""Recognise the datasets of rccm-prob, and read what several diagnostics need from a fit."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from diagnostics.errors import DiagnosticsError, name_some

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

FORMAT_VERSION = 2
SELECTION_KINDS = ("n_clusters", "gap", "cross_validation")

# For each kind of result: the function that makes it, and the variables that are read here.
_KINDS = {
    "fit": (
        "fit",
        "label responsibility marginal_responsibility loo_responsibility log_likelihood "
        "loo_log_likelihood distance n_samples n_censored n_effective n_effective_estimate "
        "autocorrelation sample_covariance subject_edge weight cluster_precision cluster_edge "
        "cluster_edge_q objective residual start_label start_status start_kind start_moves "
        "best_start converged lambda1 lambda2 lambda3",
    ),
    "stars": (
        "stars",
        "instability monotone_instability density status edge_frequency selected at_grid_edge "
        "empty_graph",
    ),
    "cross_validation": ("cross_validate", "score score_se density status selected at_grid_edge"),
    "gap": ("gap_statistic", "gap gap_se selected"),
    "n_clusters": ("select_n_clusters", "choice selected"),
    "stability": ("stability", "jaccard mean_jaccard"),
}


def require(result: Any, *kinds: str, argument: str | None = None) -> xr.Dataset:
    """Check that an argument is a whole result of one of these kinds."""
    argument = argument or kinds[0]
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind not in kinds:
        makers = " or ".join(f"rp.{_KINDS[wanted][0]}" for wanted in kinds)
        got = f"a result of kind {kind!r}" if kind else type(result).__name__
        raise DiagnosticsError(
            f"{argument} must be the dataset that {makers} returns; got {got}. Open a saved one "
            "with rp.load or xarray.load_dataset."
        )
    if int(result.attrs.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise DiagnosticsError(f"{argument} is in a newer format. Upgrade rccm-prob.")
    if absent := [name for name in _KINDS[kind][1].split() if name not in result.variables]:
        raise DiagnosticsError(f"{argument} lacks {name_some(absent)}. Pass the whole result.")
    if kind == "fit" and not _is_whole(result):
        raise DiagnosticsError(
            f"{argument} has had clusters, starts or ROIs selected from it. Pass the whole "
            "result, and select from the table that comes back."
        )
    return result


def _is_whole(fit: xr.Dataset) -> bool:
    sizes = fit.sizes
    return (
        all(sizes.get(dim) for dim in ("subject", "cluster", "roi", "start", "iteration"))
        and sizes["roi"] == sizes.get("roi_2")
        and sizes["cluster"] == fit.attrs.get("n_clusters")
        and sizes["start"] == fit.attrs.get("n_starts")
    )


def cluster_sizes(fit: xr.Dataset) -> Ints:
    return np.bincount(fit["label"].values, minlength=fit.sizes["cluster"])


def of_own_cluster(fit: xr.Dataset, name: str) -> Floats:
    """From a (subject, cluster) variable, each subject's entry for its own label."""
    return fit[name].values[np.arange(fit.sizes["subject"]), fit["label"].values]


def covariates(fit: xr.Dataset) -> pd.DataFrame:
    """The extra coordinates on `subject`. A result stores missing text as the empty string."""
    columns = {
        name: coord.to_series().replace("", None) if coord.dtype.kind in "OUT" else coord.values
        for name, coord in fit.coords.items()
        if coord.dims == ("subject",) and name != "subject"
    }
    return pd.DataFrame(columns, index=fit.get_index("subject"))


def unit_diagonal(matrices: Floats) -> Floats:
    scale = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices / scale[..., :, None] / scale[..., None, :]


def cluster_partial_correlations(fit: xr.Dataset) -> Floats:
    """(cluster, ROI, ROI), with a zero diagonal."""
    off_diagonal = ~np.eye(fit.sizes["roi"], dtype=bool)
    return np.where(off_diagonal, 0.0 - unit_diagonal(fit["cluster_precision"].values), 0.0)


def evenly_spaced(items: Ints, most: int) -> Ints:
    """At most `most` of the items, from first to last, to bound work that grows faster."""
    if len(items) <= most:
        return items
    return items[np.linspace(0, len(items) - 1, most).round().astype(int)]

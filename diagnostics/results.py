"""Recognise the datasets of rccm-prob, and read what several diagnostics need from a fit."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from diagnostics.errors import DiagnosticsError, name_some

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

FORMAT_VERSION = 3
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
    "subtype_test": (
        "subtype_test",
        "verdict group overall_p_value p_value valley needed separation chance position label",
    ),
    "replication": (
        "replication",
        "agreement continuum_agreement mean_agreement mean_continuum_agreement continuum_limit",
    ),
}
_FACTORS = "has no factors. Fit with n_factors of 1 or more"
_REPEATS = "has nobody with two scans under one label. Fit with person=, and cluster_by='person'"
# For the variables that only some fits have: why one may lack it, and the remedy.
_PARTS = {
    "variance_share": "does not share out its variation. Fit again with the default n_factors",
    "factor_score": _FACTORS,
    "factor_loading": _FACTORS,
    "covariate_effect": "is not adjusted for a covariate. Fit with adjust_for=[...]",
    "person_label": "does not know whose scan each is. Fit with person=",
    "reliability_share": _REPEATS,
    "scan_mismatch": _REPEATS,
    "occupancy": "has no states. Fit repeated scans with person= and cluster_by='scan'",
    "roi_evidence": "has no evidence by ROI. Fit again with the default settings",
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


def require_same(fit: xr.Dataset, other: xr.Dataset, *dims: str) -> None:
    for dim in dims:
        if dim in other.indexes and set(other[dim].values) != set(fit[dim].values):
            raise DiagnosticsError(
                f"The {other.attrs['kind']} result and the fit differ in their {dim} coordinate. "
                "Pass results from the same cohort and number of clusters."
            )


def require_part(fit: Any, name: str) -> xr.DataArray:
    """A variable that only some fits have."""
    if name not in require(fit, "fit").data_vars:
        raise DiagnosticsError(f"This fit {_PARTS[name]}.")
    return fit[name]


def _is_whole(fit: xr.Dataset) -> bool:
    sizes = fit.sizes
    return (
        all(sizes.get(dim) for dim in ("subject", "cluster", "roi", "start", "iteration"))
        and sizes["roi"] == sizes.get("roi_2")
        and sizes["cluster"] == fit.attrs.get("n_clusters")
        and sizes["start"] == fit.attrs.get("n_starts")
    )


def has_states(fit: xr.Dataset) -> bool:
    """Whether each of a person's scans has a label of its own."""
    return fit.attrs.get("cluster_by") == "scan"


def is_held_out(result: xr.Dataset) -> bool:
    """Whether its test for groups is of held-out people. Up to format 2 it was in the sample."""
    return int(result.attrs.get("format_version", FORMAT_VERSION)) > 2


def found_among_scores(fit: xr.Dataset) -> bool:
    """Whether the mixture on scores gave the labels, and not the Wishart search."""
    older = "scores" if fit.attrs.get("n_factors") else "matrices"
    return fit.attrs.get("memberships", older) == "scores"


def started_among_scores(fit: xr.Dataset) -> bool:
    """Whether the record of starts is the score mixture's, whichever had the last word."""
    return fit.attrs.get("starts_among") == "scores" or found_among_scores(fit)


def view(fit: xr.Dataset) -> list[str]:
    """The ROIs in whose connections the clusters were found; none for the whole brain."""
    return json.loads(fit.attrs.get("view", "[]"))


def person_numbers(fit: xr.Dataset) -> Ints:
    """Each scan's person, in order of first appearance. Without `person=` each scan is one."""
    if "person_label" not in fit.data_vars and not has_states(fit):
        return np.arange(fit.sizes["subject"])
    return pd.factorize(fit["subject_person"].values)[0]


def count_persons(fit: xr.Dataset) -> int:
    return int(person_numbers(fit).max()) + 1


def member_numbers(fit: xr.Dataset) -> Ints:
    """For each scan, what bears its label: its person, or among states the scan itself."""
    return np.arange(fit.sizes["subject"]) if has_states(fit) else person_numbers(fit)


def first_scans(fit: xr.Dataset) -> Ints:
    """One scan of each member, to count by."""
    return np.unique(member_numbers(fit), return_index=True)[1]


def person_noun(fit: xr.Dataset) -> str:
    return "person" if count_persons(fit) < fit.sizes["subject"] else "subject"


def scan_noun(fit: xr.Dataset) -> str:
    return "scan" if person_noun(fit) == "person" else "subject"


def member(fit: xr.Dataset) -> str:
    """What the clusters' members are called."""
    return "scan" if has_states(fit) else person_noun(fit)


def cluster_sizes(fit: xr.Dataset) -> Ints:
    """In members."""
    return np.bincount(fit["label"].values[first_scans(fit)], minlength=fit.sizes["cluster"])


def scans_by_cluster(fit: xr.Dataset) -> Ints:
    """(person, cluster): how many of their scans it holds."""
    counts = np.zeros((count_persons(fit), fit.sizes["cluster"]), np.intp)
    np.add.at(counts, (person_numbers(fit), fit["label"].values), 1)
    return counts


def adjusted_for(fit: xr.Dataset) -> list[str]:
    return json.loads(fit.attrs.get("adjust_for", "[]"))


def covariate_scales(fit: xr.Dataset) -> dict[str, float]:
    """The standard deviation of each number that was adjusted for."""
    return {c["name"]: c["scale"] for c in json.loads(fit.attrs["covariates"])}


def covariate_types(fit: xr.Dataset) -> dict[str, str]:
    """What each column that was adjusted for was taken as: "3 levels", or "a line, 19 to 64"."""
    types = {}
    for c in json.loads(fit.attrs.get("covariates", "[]")):
        span = " to ".join(f"{float(f'{end:.4g}'):.12g}" for end in c.get("span", ()))
        line = f"a line, {span}" if span else "a line"
        types[c["name"]] = f"{len(c['levels'])} levels" if c["levels"] else line
    return types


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


def with_covariates(columns: dict[str, Any], known: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """A table of `columns` and then the covariates, which are renamed where a name is taken."""
    columns = dict(columns)
    for name, values in known.items():
        while name in columns or name == index.name:
            name = f"subject_{name}"
        columns[name] = values.set_axis(index)
    return pd.DataFrame(columns, index=index)


def roi_pairs(
    fit: xr.Dataset, labels: Mapping[str, np.ndarray], matrices: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each pair of ROIs in each matrix of some stacks; `labels` name the matrices."""
    rois, count = fit.get_index("roi"), len(next(iter(matrices.values())))
    rows, columns = np.triu_indices(len(rois), 1)
    return pd.DataFrame(
        {
            **{name: np.repeat(values, len(rows)) for name, values in labels.items()},
            "roi": rois[np.tile(rows, count)],
            "roi_2": rois[np.tile(columns, count)],
            **{name: values[:, rows, columns].ravel() for name, values in matrices.items()},
        }
    )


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

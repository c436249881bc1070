"""The clusters' networks as a table, and how much their members' networks vary."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diagnostics.results import Floats, cluster_partial_correlations, cluster_sizes, require


def _presence(fit: xr.Dataset) -> Floats:
    """(cluster, ROI, ROI) share of members that have the edge; NaN without members."""
    counts = np.zeros(fit["cluster_edge"].shape)
    for label, edges in zip(fit["label"].values, fit["subject_edge"].values, strict=True):
        counts[label] += edges
    sizes = cluster_sizes(fit)
    return counts / np.where(sizes > 0, sizes, np.nan)[:, None, None]


def edge_variance(fit: xr.Dataset) -> xr.DataArray:
    """p(1 − p) by cluster and ROI pair, where p is the share of members that have the edge.

    It is 0 where the members agree and 0.25 where half of them have the edge.
    """
    presence, like = _presence(require(fit, "fit")), fit["cluster_edge"]
    return xr.DataArray(presence * (1 - presence), like.coords, like.dims, "edge_variance")


def edge_table(fit: Any) -> pd.DataFrame:
    """One row for each cluster and pair of ROIs.

    `edge` says whether the pair is in the cluster's network, and `q_value` is its adjusted
    p-value (NaN under a lasso). `presence` is the share of members whose own network has it.
    Given a posterior instead of a fit, this is `credible_edges`.
    """
    if not isinstance(fit, xr.Dataset | pd.DataFrame) and hasattr(fit, "posterior"):
        from diagnostics.posterior import credible_edges

        return credible_edges(fit)
    presence = _presence(require(fit, "fit"))
    matrices = {
        "partial_correlation": cluster_partial_correlations(fit),
        "precision": fit["cluster_precision"].values,
        "edge": fit["cluster_edge"].values.astype(bool),
        "q_value": fit["cluster_edge_q"].values,
        "presence": presence,
        "presence_variance": presence * (1 - presence),
    }
    rois, n_clusters = fit.get_index("roi"), fit.sizes["cluster"]
    rows, columns = np.triu_indices(len(rois), 1)
    return pd.DataFrame(
        {
            "cluster": np.repeat(fit["cluster"].values, len(rows)),
            "roi": rois[np.tile(rows, n_clusters)],
            "roi_2": rois[np.tile(columns, n_clusters)],
            **{name: values[:, rows, columns].ravel() for name, values in matrices.items()},
        }
    )

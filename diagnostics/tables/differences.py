"""What differs between the clusters: edges, and the ROIs that carry them."""

import numpy as np
import pandas as pd
import xarray as xr

from diagnostics.errors import DiagnosticsError
from diagnostics.results import (
    Floats,
    Ints,
    cluster_partial_correlations,
    cluster_sizes,
    require,
    roi_pairs,
)

DESCRIPTIVE = (
    "These differences are descriptive: the clusters were chosen to differ, so they overstate, and "
    "have no p-values."
)


def contrasts(fit: xr.Dataset) -> tuple[Ints, Floats, Floats]:
    """The clusters compared, their partial correlations, and the average of the other clusters'."""
    sizes = cluster_sizes(require(fit, "fit"))
    (held,) = np.nonzero(sizes)
    if len(held) < 2:
        raise DiagnosticsError("Differences need two clusters with members; this fit has one.")
    compared = held[1:] if len(held) == 2 else held
    others = sizes * (np.arange(len(sizes)) != compared[:, None])
    partial = cluster_partial_correlations(fit)
    average = np.tensordot(others / others.sum(axis=1, keepdims=True), partial, 1)
    return compared, partial[compared], average


def difference_table(fit: xr.Dataset) -> pd.DataFrame:
    """One row for each cluster and pair of ROIs, the largest differences first.

    `difference` is the cluster's `partial_correlation` less that of the `others`, who are averaged
    by their sizes. Of two clusters only the smaller has rows, as the other's would mirror them.

    The clusters were chosen to differ, so the table describes them and is no test;
    `attrs["note"]` says so too.
    """
    clusters, own, others = contrasts(fit)
    matrices = {"partial_correlation": own, "others": others, "difference": own - others}
    table = roi_pairs(fit, {"cluster": clusters}, matrices)
    table = table.sort_values("difference", key=abs, ascending=False, kind="stable")
    table.attrs["note"] = DESCRIPTIVE
    return table.reset_index(drop=True)


def roi_shares(differences: Floats) -> Floats:
    """(..., ROI): each ROI's share of the sum of squared differences."""
    squares = (differences**2).sum(axis=-1)
    return squares / np.maximum(squares.sum(axis=-1, keepdims=True), np.finfo(float).tiny)

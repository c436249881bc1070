"""Credible intervals for the clusters' partial correlations, their differences, and effects."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from diagnostics.errors import DiagnosticsError
from diagnostics.posterior.reading import group_of, pooled, probability
from diagnostics.results import Floats

SAME_DATA_NOTE = (
    "Clusters found in the same data overstate their differences: even a uniform cohort, once "
    "split, differs along the split. Confirm differences in other subjects."
)


def credible_edges(posterior: Any, *, prob: float = 0.9, fdr: float = 0.05) -> pd.DataFrame:
    """Give an interval for each partial correlation, and find the edges.

    Parameters
    ----------
    posterior
        The result of `rp.sample_posterior`.
    prob
        The mass of each central interval.
    fdr
        The false discovery rate.

    Returns
    -------
    DataFrame
        A row for each `cluster`, `roi` and `roi_2`: the mean `partial_correlation`, `sd`, `lower`,
        `upper`, `q_value` (``2Φ(−|mean| / sd)``, adjusted over the cluster's pairs) and `edge` (it
        is within `fdr`).

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. JRSS B 57, 289–300.
    """
    partial, ends = _by_edge(posterior)
    fdr, tables = probability("fdr", fdr), []
    for place, cluster in enumerate(partial["cluster"].values):
        table = _summarise(ends, pooled(partial)[:, place], "partial_correlation", prob)
        table.insert(0, "cluster", cluster)
        tables.append(_adjust(table, "partial_correlation", "edge", fdr))
    return pd.concat(tables, ignore_index=True)


def edge_intervals(posterior: Any, *, prob: float = 0.9) -> pd.DataFrame:
    """Give the intervals of `credible_edges`, named for merging with `edge_table`.

    Parameters
    ----------
    posterior
        The result of `rp.sample_posterior`.
    prob
        The mass of each central interval.

    Returns
    -------
    DataFrame
        A row for each `cluster`, `roi` and `roi_2`: `posterior_mean`, `posterior_sd`, `lower`,
        `upper`.
    """
    return _intervals(posterior, "cluster_partial_correlation", "cluster", prob)


def covariate_intervals(posterior: Any, *, prob: float = 0.9) -> pd.DataFrame:
    """Give an interval for each covariate's effect, which unlike the fit's is not shrunk.

    Parameters
    ----------
    posterior
        The result of `rp.sample_posterior`.
    prob
        The mass of each central interval.

    Returns
    -------
    DataFrame
        A row for each `term`, `roi` and `roi_2`: `posterior_mean`, `posterior_sd`, `lower`,
        `upper`.
    """
    if "covariate_effect" not in group_of(posterior, "posterior"):
        raise DiagnosticsError("This posterior has no covariates. Fit with adjust_for=[...].")
    return _intervals(posterior, "covariate_effect", "term", prob)


def _intervals(posterior: Any, variable: str, dim: str, prob: float) -> pd.DataFrame:
    draws, ends = _by_edge(posterior, variable)
    tables = [
        _summarise(ends, pooled(draws)[:, place], "posterior_mean", prob)
        for place in range(draws.sizes[dim])
    ]
    table = pd.concat(tables, keys=draws[dim].values.tolist(), names=[dim]).reset_index(level=dim)
    return table.rename(columns={"sd": "posterior_sd"}).reset_index(drop=True)


def cluster_contrasts(posterior: Any, *, prob: float = 0.9, fdr: float = 0.05) -> pd.DataFrame:
    """Give an interval for each difference in partial correlation between two clusters.

    Clusters found in the same data overstate their differences, so this describes them and does not
    prove that they exist; ``attrs["note"]`` says so too.

    Parameters
    ----------
    posterior
        The result of `rp.sample_posterior`.
    prob
        The mass of each central interval.
    fdr
        The false discovery rate.

    Returns
    -------
    DataFrame
        A row for each `cluster`, `cluster_2`, `roi` and `roi_2`: the `difference` (first less
        second), `sd`, `lower`, `upper`, `q_value` (adjusted over the table) and `differs` (it is
        within `fdr`).
    """
    partial, ends = _by_edge(posterior)
    if partial.sizes["cluster"] < 2:
        raise DiagnosticsError("Contrasts need a posterior with at least two clusters.")
    fdr, values, tables = probability("fdr", fdr), pooled(partial), []
    for (a, first), (b, second) in combinations(enumerate(partial["cluster"].values), 2):
        table = _summarise(ends, values[:, a] - values[:, b], "difference", prob)
        table.insert(0, "cluster", first)
        table.insert(1, "cluster_2", second)
        tables.append(table)
    contrasts = _adjust(pd.concat(tables, ignore_index=True), "difference", "differs", fdr)
    contrasts.attrs["note"] = SAME_DATA_NOTE
    return contrasts


def _by_edge(
    posterior: Any, variable: str = "cluster_partial_correlation"
) -> tuple[xr.DataArray, xr.Dataset]:
    """The draws, and the two ROIs of each of their edges."""
    partial = group_of(posterior, "posterior")[variable]
    ends = group_of(posterior, "constant_data")[["edge_roi", "edge_roi_2"]]
    return partial, ends.sel(edge=partial["edge"].values)


def _summarise(ends: xr.Dataset, draws: Floats, name: str, prob: float) -> pd.DataFrame:
    if len(draws) < 2:
        raise DiagnosticsError("An interval needs more than one draw. Raise draws.")
    draws = np.asarray(draws, np.float64)
    tail = (1 - probability("prob", prob)) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    return pd.DataFrame(
        {
            "roi": ends["edge_roi"].values,
            "roi_2": ends["edge_roi_2"].values,
            name: draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
            "lower": lower,
            "upper": upper,
        }
    )


def _adjust(table: pd.DataFrame, mean: str, verdict: str, fdr: float) -> pd.DataFrame:
    """Benjamini and Hochberg's procedure. Tails are Gaussian, as draws cannot reach far enough."""
    from scipy.stats import false_discovery_control

    q_values = false_discovery_control(2 * ndtr(-(table[mean] / table["sd"]).abs().to_numpy()))
    return table.assign(**{"q_value": q_values, verdict: q_values <= fdr})

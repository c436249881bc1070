"""The clusters: how distinct and how stable they are, and what they go with."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from diagnostics.checks.clusters import JACCARD_FAIL, JACCARD_WARN
from diagnostics.errors import DiagnosticsError
from diagnostics.plots.style import (
    INK,
    axes_for,
    cluster_axis,
    cluster_colour,
    legend_above,
    panels,
    plain,
    strip,
)
from diagnostics.results import require
from diagnostics.tables.covariates import as_covariate, covariate_table, is_categorical
from diagnostics.tables.separation import LEAST_MEMBERS, projections

_MOST_LEVELS = 15


def plot_separation(fit: xr.Dataset, *, fig: Figure | None = None) -> Figure:
    """Draw the members of neighbouring clusters along the line that joins the two.

    Two groups leave a gap between their heaps; one group cut in two leaves little or none.
    """
    pairs = projections(require(fit, "fit"))
    if not pairs:
        raise DiagnosticsError(
            f"plot_separation needs two clusters of {LEAST_MEMBERS} or more subjects each."
        )
    fig, axes = panels(fig, len(pairs), (4.8 if len(pairs) < 3 else 3.4, 2.9))
    for ax, (pair, sides) in zip(axes, pairs.items(), strict=True):
        bins = np.histogram_bin_edges(np.concatenate(sides), 30).tolist()
        colours, names = [cluster_colour(g) for g in pair], [f"cluster {g}" for g in pair]
        ax.hist(list(sides), bins, stacked=True, color=colours, label=names)
        ax.set(xlabel="Standard deviations from midway", ylabel="Subjects")
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        legend_above(ax)
    return fig


def plot_stability(stability: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw each cluster's Jaccard index in every resample, with its mean and the audit's limits."""
    jaccard = require(stability, "stability")["jaccard"].transpose("cluster", ...).values
    ax = axes_for(ax)
    for cluster, values in enumerate(jaccard):
        strip(ax, cluster, values, 0.5, color=cluster_colour(cluster))
    clusters = np.arange(len(jaccard))
    ax.hlines(stability["mean_jaccard"].values, clusters - 0.35, clusters + 0.35, INK, label="mean")
    for level, name, style in ((JACCARD_WARN, "stable", "--"), (JACCARD_FAIL, "dissolved", ":")):
        side = "above" if level == JACCARD_WARN else "below"
        ax.axhline(level, color=INK, linewidth=0.8, linestyle=style, label=f"{name} {side}")
    ax.set(ylim=(0, 1.04), ylabel="Jaccard index with the refit")
    cluster_axis(ax, len(jaccard))
    legend_above(ax)
    return ax


def plot_covariate(fit: xr.Dataset, covariate: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the clusters against a covariate, given as to `covariate_table`, with its test."""
    values, table = as_covariate(fit, covariate), covariate_table(fit, covariate)
    ax, name = axes_for(ax), plain(values.name, 40)
    if is_categorical(values):
        _draw_counts(ax, table)
        ax.set_ylabel(name)
    else:
        for cluster, own in values.astype(float).groupby(fit["label"].values):
            strip(ax, cluster, own, color=cluster_colour(cluster))
            ax.hlines(own.median(), cluster - 0.38, cluster + 0.38, INK)
        ax.set_ylabel(f"{name}, with medians")
        cluster_axis(ax, fit.sizes["cluster"])
    if (test := table.attrs)["test"] != "none":
        result = f"{test['test']}: p = {test['p_value']:.2g}, effect {test['effect']:.2f}"
        ax.set_xlabel(f"{ax.get_xlabel()}\n{result}")
    return ax


def _draw_counts(ax: Axes, table: pd.DataFrame) -> None:
    counts, names = table.to_numpy(), [plain(level) for level in table.columns]
    if len(names) > _MOST_LEVELS:
        common, rest = np.split(np.argsort(-counts.sum(axis=0), kind="stable"), [_MOST_LEVELS - 1])
        names = [*(names[level] for level in common), f"{len(rest):,} others"]
        counts = np.column_stack([counts[:, common], counts[:, rest].sum(axis=1)])
    places = np.arange(len(names))
    for cluster, (own, left) in enumerate(zip(counts, counts.cumsum(axis=0) - counts, strict=True)):
        ax.barh(places, own, 0.7, left, color=cluster_colour(cluster), label=f"cluster {cluster}")
    ax.set_yticks(places, names)
    ax.set(xlabel="Subjects", ylim=(len(names) - 0.4, -0.6))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    legend_above(ax)

"""The curves behind a choice of penalties or of the number of clusters."""

import json
import math
import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from diagnostics.checks.tuning import describe_candidate
from diagnostics.plots.style import (
    BLUE,
    GREY,
    INK,
    SKY,
    VERMILION,
    axes_for,
    legend_above,
    panels,
    plain,
)
from diagnostics.results import Floats, Ints, require
from diagnostics.tables.separation import LEVEL

_MOST_TICKS = 12


def plot_instability(stars: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw stARS's instability, the mean of 2θ(1 − θ) over edges of frequency θ in subsamples.

    Parameters
    ----------
    stars
        The result of `rp.stars`.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        Candidates from sparse to dense, with the running maximum, β and the choice.

    References
    ----------
    Liu, Roeder and Wasserman (2010). Stability approach to regularization selection (StARS) for
    high dimensional graphical models. NeurIPS 23, 1432–1440.
    """
    monotone = require(stars, "stars")["monotone_instability"].values
    ax, places, beta = axes_for(ax, (7.2, 4.2)), np.arange(len(monotone)), stars.attrs["beta"]
    ax.plot(places, stars["instability"].values, "o", color=SKY, ms=5, label="instability")
    ax.plot(places, monotone, color=BLUE, label="running maximum")
    ax.axhline(beta, color=INK, linewidth=0.9, linestyle="--", label=f"β = {beta:g}")
    ax.set_ylabel("Instability")
    ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1])
    _candidate_axis(ax, stars, monotone)
    return ax


def plot_cross_validation(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the held-out log-likelihood of each candidate penalty.

    Parameters
    ----------
    result
        The result of `rp.cross_validate`.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        Candidates from sparse to dense, with standard errors and the choice.
    """
    score = require(result, "cross_validation", argument="result")["score"].values
    ax = axes_for(ax, (7.2, 4.2))
    _draw_curve(ax, np.arange(len(score)), result, "score")
    ax.set_ylabel("Held-out log-likelihood a volume")
    _candidate_axis(ax, result, score)
    return ax


def plot_gap(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the gap statistic against the number of clusters.

    Parameters
    ----------
    result
        The result of `rp.gap_statistic`.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The curve, with standard errors and the choice.

    References
    ----------
    Tibshirani, Walther and Hastie (2001). Estimating the number of clusters in a data set via the
    gap statistic. JRSS B 63, 411–423.
    """
    require(result, "gap", argument="result")
    ax = axes_for(ax, (5.4, 3.6))
    _draw_criterion(ax, result, "gap", int(result["selected"]))
    ax.set_ylabel("Gap statistic")
    legend_above(ax)
    return ax


def plot_criteria(result: xr.Dataset, *, fig: Figure | None = None) -> Figure:
    """Draw the criteria for the number of clusters.

    Parameters
    ----------
    result
        The result of `rp.select_n_clusters`.
    fig
        Where to draw; by default a new figure.

    Returns
    -------
    Figure
        A panel a criterion, with its own choice ringed. The one that decides has a bold title.
    """
    choices = require(result, "n_clusters", argument="result")["choice"].to_series()
    fig, axes = panels(fig, len(choices), (3.7, 3.0), hspace=0.06, wspace=0.04)
    for ax, (name, choice) in zip(axes, choices.items(), strict=True):
        about, decides = result[name].attrs, name == result.attrs["rule"]
        if decides and "p_value" in result:
            _draw_p_values(ax, result, choice)
            continue
        _draw_criterion(ax, result, name, choice)
        title = textwrap.fill(plain(about.get("long_name", name), 90), 36)
        ax.set_title(title, fontsize="medium", fontweight="bold" if decides else "normal")
        ax.set_ylabel(f"{name} ({about['better']} is better)")
        if decides:
            ax.set_xlabel(f"Clusters (this rule selects {int(result['selected'])})")
    return fig


def _draw_p_values(ax: Axes, result: xr.Dataset, choice: float) -> None:
    """One cluster has no test and always qualifies, so it is drawn at 0."""
    p_values = result["p_value"].where(result["n_clusters"] > 1, 0)
    _draw_criterion(ax, result.assign(p_value=p_values), "p_value", choice)
    ax.axhline(LEVEL, color=INK, linewidth=0.9, linestyle="--")
    title = "subtype test: the most clusters\nthat are below the line"
    ax.set_title(title, fontsize="medium", fontweight="bold")
    ax.set(ylim=(-0.08, 1.05), ylabel="p-value of the least distinct pair")
    ax.set_xlabel(f"Clusters (this rule selects {int(result['selected'])})")


def _draw_curve(ax: Axes, places: Ints, result: xr.Dataset, name: str) -> None:
    errors = result[f"{name}_se"].values if f"{name}_se" in result else None
    label = name if errors is None else f"{name} ± standard error"
    ax.errorbar(places, result[name].values, errors, fmt="o-", ms=4, color=BLUE, label=label)


def _draw_criterion(ax: Axes, result: xr.Dataset, name: str, choice: float) -> None:
    counts = result["n_clusters"].values
    _draw_curve(ax, counts, result, name)
    chosen = counts == choice
    _ring(ax, counts[chosen], result[name].values[chosen])
    _mark_failures(ax, counts, result)
    ax.set_xticks(counts[:: math.ceil(len(counts) / _MOST_TICKS)])
    ax.set(xlabel="Clusters", xlim=(counts.min() - 0.4, counts.max() + 0.4))


def _ring(ax: Axes, x: Ints, y: Floats) -> None:
    ax.plot(x, y, "o", ms=13, mfc="none", mec=VERMILION, mew=2, label="choice", clip_on=False)


def _mark_failures(ax: Axes, places: Ints, result: xr.Dataset) -> None:
    if "status" in result and (failed := result["status"].values != "ok").any():
        floor, foot = np.full(failed.sum(), 0.03), ax.get_xaxis_transform()
        ax.plot(places[failed], floor, "x", color=GREY, transform=foot, label="failed")


def _candidate_axis(ax: Axes, result: xr.Dataset, curve: Floats) -> None:
    """Label candidates by the parameters that vary, and by the density that they give."""
    places, selected = np.arange(len(curve)), int(result["selected"])
    _ring(ax, places[[selected]], curve[[selected]])
    _mark_failures(ax, places, result)
    names = [
        n for n in json.loads(result.attrs["parameters"]) if result[n].to_series().nunique() > 1
    ]
    ticks = places[:: math.ceil(len(places) / _MOST_TICKS)]
    rows = [[f"{value:.4g}" for value in _rounded(result[name].values[ticks])] for name in names]
    rows.append([f"{value:.0%}" for value in result["density"].values[ticks]])
    labels = ["\n".join(cells).replace("nan%", "–") for cells in zip(*rows, strict=True)]
    ax.set_xticks(ticks, labels, fontsize="small")
    ax.annotate(
        "\n".join([*names, "density"]),
        (0, 0),
        (-6, -7),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="top",
        fontsize="small",
    )
    ax.set_xlim(-0.05 * len(places) - 0.3, 1.03 * len(places) - 0.7)
    ax.set_xlabel(f"Sparse to dense; the choice is {describe_candidate(result, selected)}")
    legend_above(ax, columns=5)


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.3g}") for value in values]

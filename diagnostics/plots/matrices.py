"""ROI-by-ROI maps."""

from numbers import Integral

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from diagnostics.checks.tuning import describe_candidate
from diagnostics.errors import DiagnosticsError
from diagnostics.plots.rois import FEW, RoiLayout, add_key, cluster_title, enlargement, roi_layout
from diagnostics.plots.style import DIVERGING, GREY, SEQUENTIAL, axes_for, panels
from diagnostics.results import Floats, cluster_partial_correlations, cluster_sizes, require
from diagnostics.tables.edges import edge_variance

_MOST_UNCLIPPED = 1000


def plot_matrices(fit: xr.Dataset, *, fig: Figure | None = None) -> Figure:
    """Map each cluster's partial correlations: every pair below the diagonal, and edges above."""
    partial = cluster_partial_correlations(require(fit, "fit"))
    rank = roi_layout(fit).order.argsort()
    shown = np.where(fit["cluster_edge"].values | (rank[:, None] > rank), partial, 0.0)
    shown[cluster_sizes(fit) == 0] = np.nan
    # Among thousands of pairs, a few strong ones would wash out the rest.
    quantile = 1.0 if partial[0].size <= _MOST_UNCLIPPED else 0.995
    limit = max(float(np.quantile(np.abs(partial), quantile)), 0.05)
    return _cluster_maps(fit, shown, DIVERGING, (-limit, limit), "Partial correlation", fig)


def plot_edge_variance(fit: xr.Dataset, *, fig: Figure | None = None) -> Figure:
    """Map `edge_variance`: the darker a pair, the more a cluster's members differ on that edge."""
    label = "Variance of edge presence"
    return _cluster_maps(fit, edge_variance(fit).values, SEQUENTIAL, (0, 0.25), label, fig)


def plot_edge_frequency(
    stars: xr.Dataset, candidate: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Map how often stARS's subsamples hold each edge, at its choice or at another `candidate`."""
    count = require(stars, "stars").sizes["candidate"]
    candidate = int(stars["selected"]) if candidate is None else candidate
    if not isinstance(candidate, Integral) or not 0 <= candidate < count:
        raise DiagnosticsError(f"candidate must be from 0 to {count - 1}; got {candidate!r}.")
    ax = axes_for(ax, (5.4, 4.6))
    frequency = stars["edge_frequency"].values[candidate]
    image = _draw_map(ax, frequency, roi_layout(stars), SEQUENTIAL, (0, 1))
    ax.set_title(describe_candidate(stars, int(candidate)), fontsize="medium")
    ax.figure.colorbar(image, ax=ax, label="Share of subsamples, mean over subjects", shrink=0.8)
    return ax


def _cluster_maps(
    fit: xr.Dataset,
    matrices: Floats,
    colours: Colormap,
    limits: tuple[float, float],
    label: str,
    fig: Figure | None,
) -> Figure:
    layout = roi_layout(fit)
    side = (2.8 if len(layout.order) <= FEW else 3.5) * enlargement(len(matrices))
    names = 0.06 * max(map(len, layout.labels))
    fig, axes = panels(fig, len(matrices), (side, side + 0.6 + names), margin=1.2 + names)
    for cluster, size in enumerate(cluster_sizes(fit)):
        image = _draw_map(axes[cluster], matrices[cluster], layout, colours, limits)
        axes[cluster].set_title(cluster_title(cluster, size), fontsize="medium")
        axes[cluster].tick_params(labelleft=axes[cluster].get_subplotspec().is_first_col())  # type: ignore[union-attr]
    clipped = np.nanmax(np.abs(matrices)) > limits[1]
    add_key(fig, axes, image, label, "both" if clipped else "neither")
    return fig


def _draw_map(
    ax: Axes, matrix: Floats, layout: RoiLayout, colours: Colormap, limits: tuple[float, float]
) -> AxesImage:
    ordered = matrix[np.ix_(layout.order, layout.order)].astype(float)
    np.fill_diagonal(ordered, np.nan)
    image = ax.imshow(ordered, colours.with_extremes(bad="#bbbbbb"), vmin=limits[0], vmax=limits[1])
    size = 8 if len(layout.labels) <= FEW else 6
    ax.set_xticks(layout.ticks, layout.labels, rotation=90, fontsize=size)
    ax.set_yticks(layout.ticks, layout.labels, fontsize=size)
    ax.tick_params(length=2)
    ax.grid(False)
    ax.spines[:].set(visible=True, color=GREY)
    for boundary in layout.boundaries:
        ax.axhline(boundary, color=GREY, linewidth=0.5)
        ax.axvline(boundary, color=GREY, linewidth=0.5)
    return image

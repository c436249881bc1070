"""Each cluster's network, on one shared circle."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from diagnostics.plots.rois import (
    MOST_NAMED,
    Network,
    RoiLayout,
    add_key,
    networks_to_draw,
    roi_layout,
)
from diagnostics.plots.style import INK, panels
from diagnostics.results import Floats, require

_MOST_UPRIGHT = 12
_GAP_BETWEEN_NETWORKS = 0.02
_POINTS_PER_CHORD = 24


def plot_networks(fit: xr.Dataset, *, max_edges: int = 150, fig: Figure | None = None) -> Figure:
    """Draw each cluster's network, with every ROI in the same place in every panel.

    Colour and width show the partial correlation. A cluster with more than `max_edges` edges
    shows its strongest, and says so. Above 32 ROIs, a `network` coordinate gathers and labels them.
    """
    networks, colours = networks_to_draw(require(fit, "fit"), max_edges)
    layout = roi_layout(fit)
    side = 3.2 if fit.sizes["roi"] <= _MOST_UPRIGHT else 3.9
    fig, axes = panels(fig, len(networks), (side, side + 0.3), margin=0.9)
    for ax, network in zip(axes, networks, strict=True):
        _draw_circle(ax, layout)
        _draw_chords(ax, layout, network, colours)
        ax.set_title(network.title, fontsize="medium")
    add_key(fig, axes, colours, "Partial correlation")
    return fig


def _angles(layout: RoiLayout, places: Floats) -> Floats:
    """Clockwise from the top, with a gap after each network."""
    gap = _GAP_BETWEEN_NETWORKS * len(layout.order) if len(layout.boundaries) else 0.0
    around = len(layout.order) + gap * (len(layout.boundaries) + 1)
    turns = (places + 0.5 + gap * (np.searchsorted(layout.boundaries, places) + 0.5)) / around
    return np.pi / 2 - 2 * np.pi * turns


def _nodes(layout: RoiLayout) -> Floats:
    angles = _angles(layout, layout.order.argsort().astype(float))
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _draw_circle(ax: Axes, layout: RoiLayout) -> None:
    count, longest = len(layout.order), max(map(len, layout.labels))
    size = float(np.clip(300 / count, 1.5, 30))
    ax.scatter(*_nodes(layout).T, s=size, color=INK, linewidths=0, zorder=3)
    upright = len(layout.labels) <= _MOST_UPRIGHT and count <= MOST_NAMED and longest <= 8
    for angle, label in zip(_angles(layout, layout.ticks), layout.labels, strict=True):
        x, y = np.cos(angle), np.sin(angle)
        ax.text(
            1.08 * x,
            1.08 * y,
            label,
            ha="center" if upright and abs(x) < 0.2 else "left" if x >= 0 else "right",
            va="center" if not upright or abs(y) < 0.8 else "bottom" if y > 0 else "top",
            rotation=0 if upright else np.degrees(angle) + 180 * (x < 0),
            rotation_mode="anchor",
            fontsize=8 if upright else 7,
            in_layout=False,
        )
    # The limits make room for the labels, which keeps every panel's circle the same size.
    reach = 1.12 + longest * (0.066 if upright else 0.062)
    height = 1.3 if upright else reach
    ax.set(xlim=(-reach, reach), ylim=(-height, height), aspect="equal")
    ax.set_axis_off()


def _draw_chords(ax: Axes, layout: RoiLayout, network: Network, colours: ScalarMappable) -> None:
    nodes = _nodes(layout)
    start, end = nodes[network.rows, None], nodes[network.columns, None]
    # Bow each chord inward, or those between neighbours would hide along the rim.
    length = np.linalg.norm(end - start, axis=-1, keepdims=True)
    control = (start + end) / 2 * np.clip(0.8 - 0.5 * np.sqrt(length), 0, 1)
    t = np.linspace(0, 1, _POINTS_PER_CHORD)[:, None]
    curves = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
    relative = np.abs(network.strengths) / colours.get_clim()[1]
    widest = 3.5 if len(nodes) <= _MOST_UPRIGHT else 2.2 if len(nodes) <= MOST_NAMED else 1.4
    ax.add_collection(
        LineCollection(
            list(curves),
            array=network.strengths,
            cmap=colours.cmap,
            norm=colours.norm,
            linewidths=0.4 + widest * relative,
        )
    )

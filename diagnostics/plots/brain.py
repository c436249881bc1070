"""Each cluster's network on a glass brain."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from diagnostics.errors import DiagnosticsError
from diagnostics.plots.rois import add_key, networks_to_draw
from diagnostics.plots.style import INK, panels
from diagnostics.results import Floats, require


def _coordinates(fit: xr.Dataset) -> Floats:
    """(ROI, 3), NaN where the fit has no number."""
    places = np.full((fit.sizes["roi"], 3), np.nan)
    for number, name in enumerate("xyz"):
        if name in fit.coords and fit[name].dims == ("roi",):
            places[:, number] = pd.to_numeric(fit[name].values, errors="coerce")
    return places


def why_no_brain(fit: xr.Dataset) -> str | None:
    if not np.isfinite(_coordinates(fit)).all():
        return (
            "A glass brain needs MNI coordinates x, y and z for every ROI. Give read_cohort an "
            "atlas, or Cohort a roi_info, with those columns."
        )
    if find_spec("nilearn") is None:
        return "A glass brain needs nilearn. Install it with: pip install nilearn"
    return None


def plot_glass_brain(fit: xr.Dataset, *, max_edges: int = 100, fig: Figure | None = None) -> Figure:
    """Draw each cluster's strongest edges on three views of a glass brain.

    It needs nilearn, and MNI coordinates `x`, `y` and `z` on the fit's ROIs.
    """
    if reason := why_no_brain(require(fit, "fit")):
        raise DiagnosticsError(reason)
    from nilearn.plotting.displays import OrthoProjector

    networks, colours = networks_to_draw(fit, max_edges)
    places, limit = _coordinates(fit), colours.get_clim()[1]
    fig, axes = panels(fig, len(networks), (8.0, 3.0), columns=1, margin=0.9)
    for ax, network in zip(axes, networks, strict=True):
        ax.set_title(network.title.replace("\n", ", "), fontsize="medium")
        brain = OrthoProjector(cut_coords=(None, None, None), axes=ax)
        strengths = np.zeros((len(places), len(places)))
        strengths[network.rows, network.columns] = network.strengths
        brain.add_graph(
            strengths + strengths.T,
            places,
            node_color=INK,
            node_size=float(np.clip(400 / len(places), 3, 25)),
            edge_cmap=colours.cmap,
            edge_vmin=-limit,
            edge_vmax=limit,
            edge_kwargs={"linewidth": 2.0 if len(network.strengths) < 30 else 1.2},
        )
        brain.annotate(size=8)
    add_key(fig, axes, colours, "Partial correlation")
    return fig

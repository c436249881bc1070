"""The order in which plots show ROIs, and which edges they draw."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from diagnostics.errors import DiagnosticsError, counted
from diagnostics.plots.style import DIVERGING_LINES, INK, plain
from diagnostics.results import (
    Floats,
    Ints,
    cluster_partial_correlations,
    cluster_sizes,
    member,
)

FEW, MOST_NAMED = 12, 32
_MOST_GROUPS = 20
_GROUPINGS = ("network", "module", "system", "lobe")


@dataclass(frozen=True)
class RoiLayout:
    order: Ints
    ticks: Floats
    """Places along `order`: of each ROI, or of each network's middle, or of every few ROIs."""
    labels: list[str]
    boundaries: Floats
    """Places between networks."""


def roi_layout(result: xr.Dataset) -> RoiLayout:
    """Few ROIs are named one by one. Many are gathered by network, where the atlas gives one."""
    names, places = result["roi"].values, np.arange(result.sizes["roi"])
    for name, coord in result.coords.items():
        if len(names) > MOST_NAMED and str(name).lower() in _GROUPINGS and coord.dims == ("roi",):
            codes, groups = pd.factorize(coord.values, use_na_sentinel=False)
            if 1 < len(groups) <= _MOST_GROUPS:
                sizes = np.bincount(codes)
                ends = sizes.cumsum() - 0.5
                labels = [plain(group, 16) for group in groups]
                return RoiLayout(codes.argsort(kind="stable"), ends - sizes / 2, labels, ends[:-1])
    ticks = places if len(names) <= MOST_NAMED else _every_few(places)
    return RoiLayout(places, ticks.astype(float), [plain(n, 16) for n in names[ticks]], np.empty(0))


def _every_few(places: Ints) -> Ints:
    """The last stops short of the end, which on a circle lies beside the first."""
    step = -(-len(places) // _MOST_GROUPS)
    return places[: len(places) - step // 2 : step]


@dataclass(frozen=True)
class Network:
    """The edges to draw for one cluster, weakest first so that the strongest lie on top."""

    title: str
    rows: Ints
    columns: Ints
    strengths: Floats


def networks_to_draw(fit: xr.Dataset, max_edges: int) -> tuple[list[Network], ScalarMappable]:
    """Each cluster's strongest edges, and one colour scale for all, centred on zero."""
    if not isinstance(max_edges, Integral) or max_edges < 1:
        raise DiagnosticsError(f"max_edges must be a whole number from 1; got {max_edges!r}.")
    networks = []
    for cluster, (size, partial, edges) in enumerate(
        zip(
            cluster_sizes(fit),
            cluster_partial_correlations(fit),
            fit["cluster_edge"].values,
            strict=True,
        )
    ):
        rows, columns = np.nonzero(np.triu(edges, 1) & (size > 0))
        kept = np.abs(partial[rows, columns]).argsort(kind="stable")[-max_edges:]
        shown = f"strongest {len(kept)} of " if len(kept) < len(rows) else ""
        title = f"{cluster_title(fit, cluster)}\n{shown}{counted(len(rows), 'edge')}"
        networks.append(Network(title, rows[kept], columns[kept], partial[rows, columns][kept]))
    limit = max(np.abs(network.strengths).max(initial=0.05) for network in networks)
    return networks, ScalarMappable(Normalize(-limit, limit), DIVERGING_LINES)


def draw_edges(
    ax: Axes, lines: Floats, network: Network, colours: ScalarMappable, n_rois: int
) -> None:
    widest = 3.5 if n_rois <= FEW else 2.2 if n_rois <= MOST_NAMED else 1.6
    widths = 0.3 + widest * np.abs(network.strengths) / colours.get_clim()[1]
    ax.add_collection(
        LineCollection(list(lines), colors=colours.to_rgba(network.strengths), linewidths=widths)
    )


def draw_nodes(ax: Axes, points: Floats) -> None:
    size = float(np.clip(400 / len(points), 1.5, 30))
    ax.scatter(points[:, 0], points[:, 1], size, color=INK, linewidths=0, zorder=3)


def enlargement(n_panels: int) -> float:
    """A lone cluster's panel may use some of the room that others would take."""
    return 1.35 if n_panels == 1 else 1.0


def cluster_title(fit: xr.Dataset, cluster: int) -> str:
    return f"Cluster {cluster}: {counted(cluster_sizes(fit)[cluster], member(fit))}"


def add_key(
    fig: Figure, axes: list[Axes], colours: ScalarMappable, label: str, extend: str = "neither"
) -> None:
    """A colour bar of about one panel's height, however many rows there are."""
    rows = len({ax.get_subplotspec().rowspan.start for ax in axes})  # type: ignore[union-attr]
    pad = 0.06 * rows / len(axes)
    fig.colorbar(
        colours, ax=axes, label=label, extend=extend, shrink=0.7 / rows, aspect=18, pad=pad
    )

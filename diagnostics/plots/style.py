"""The colours, canvases and labels that plots share. Nothing here touches Matplotlib's settings."""

import math
import unicodedata
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex, to_rgb
from matplotlib.figure import Figure, SubFigure

from diagnostics.errors import DiagnosticsError

# Okabe and Ito's palette, which survives the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
GREY, INK = "#999999", "#222222"
_PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION, YELLOW, INK)

DIVERGING = mpl.colormaps["RdBu_r"]
DIVERGING_LINES = LinearSegmentedColormap.from_list(
    "edges", ["#053061", "#3784bb", "#cccccc", "#cf5246", "#67001f"]
)
"""Grey at zero, because a white line cannot be seen."""
SEQUENTIAL = LinearSegmentedColormap.from_list("shares", ["#ffffff", "#6baed6", "#08306b"])

_MOST_COLUMNS = 3
_UNDRAWN = ("Cc", "Cs", "Cn")
"""Control characters and the like, which no font has and SVG forbids."""


def cluster_colour(cluster: int) -> str:
    """Once the palette is used up, it comes round again paler."""
    rounds, place = divmod(cluster, len(_PALETTE))
    red, green, blue = 1 - (1 - np.array(to_rgb(_PALETTE[place]))) * 0.5**rounds
    return to_hex((red, green, blue))


def plain(text: object, most: int = 24) -> str:
    """A user's name for something, cut to a length that fits and kept from being read as maths.

    >>> plain("a$b$"), plain("left_superior_gyrus", most=9)
    ('a\\\\$b\\\\$', 'left…yrus')
    """
    words = "".join(
        c for c in " ".join(str(text).split()) if unicodedata.category(c) not in _UNDRAWN
    )
    if (width := text_width(words)) > most:
        kept = most * len(words) // width
        words = f"{words[: (kept - 1) // 2]}…{words[-(kept // 2) :]}"
    return words.replace("$", r"\$")


def text_width(text: str) -> int:
    """In Latin letters, of which a Chinese character takes the room of two."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _new_figure(size: tuple[float, float]) -> Figure:
    # Only a figure made for the user goes through pyplot, so that it shows in their session.
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="compressed")


def axes_for(ax: Axes | None, size: tuple[float, float] = (6.4, 3.8)) -> Axes:
    if ax is None:
        ax = _new_figure(size).add_subplot()
    elif not isinstance(ax, Axes):
        raise DiagnosticsError(f"ax must be one Matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


class FittedFigure(Figure):
    """A figure outside pyplot that takes whatever size its plot prefers."""

    def __init__(self) -> None:
        super().__init__(layout="compressed")


def panels(
    fig: Figure | None,
    count: int,
    size: tuple[float, float],
    *,
    columns: int | None = None,
    margin: float = 0.0,
    foot: float = 0.0,
    **grid: Any,
) -> tuple[Figure, list[Axes]]:
    """Add `count` axes to a figure. A new one gives each `size` inches.

    It has `margin` more at the side, for a key, and `foot` more below.
    """
    columns = columns or math.ceil(count / math.ceil(count / _MOST_COLUMNS))
    rows = math.ceil(count / columns)
    whole = (columns * size[0] + margin, rows * size[1] + foot)
    if fig is None:
        fig = _new_figure(whole)
    elif isinstance(fig, FittedFigure):
        fig.set_size_inches(whole)
    elif not isinstance(fig, Figure | SubFigure):
        raise DiagnosticsError(
            f"fig must be a Matplotlib Figure, as this plot has panels; got {type(fig).__name__}."
        )
    cells = fig.add_gridspec(rows, columns, **grid)
    axes = [fig.add_subplot(cells[divmod(number, columns)]) for number in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return fig, axes


def set_title(ax: Axes, title: str) -> None:
    # A stated height spares Matplotlib from measuring every tick to find one.
    ax.set_title(title, fontsize="medium", y=1)


def legend_above(ax: Axes, *entries: Any, columns: int = 4) -> None:
    """A key that cannot cover the data."""
    ax.legend(
        *entries,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        handlelength=1.4,
        columnspacing=1.2,
    )


def point_size(count: int) -> float:
    return float(np.clip(400 / np.sqrt(count + 1), 3, 16))


def labelled_bars(
    ax: Axes, names: Iterable[Any], shares: Any, colours: Any, size: Any = None
) -> None:
    """Draw shares as bars from the top down, each with its percentage in place of an axis."""
    bars = ax.barh(np.arange(len(shares)), shares, 0.7, color=colours)
    ax.bar_label(bars, [f"{share:.1%}" for share in shares], padding=3, fontsize=size)
    ax.set_yticks(range(len(shares)), [plain(name, 20) for name in names], fontsize=size)
    ax.set(xticks=[], xlim=(0, 1.35 * max(*shares, 0.01)), ylim=(len(shares) - 0.4, -0.6))
    ax.spines["bottom"].set_visible(False)


def strip(ax: Axes, centre: float, values: Any, width: float = 0.6, **look: Any) -> np.ndarray:
    """Draw values as a column of points, spread sideways without randomness; return their x."""
    golden = (np.sqrt(5) - 1) / 2
    x = centre + width * ((0.5 + golden * np.arange(len(values))) % 1 - 0.5)
    ax.scatter(x, values, **{"s": point_size(len(values)), "linewidths": 0, "alpha": 0.8, **look})
    return x


def cluster_axis(ax: Axes, n_clusters: int) -> None:
    ax.set_xticks(range(n_clusters))
    ax.set(xlabel="Cluster", xlim=(-0.6, n_clusters - 0.4))

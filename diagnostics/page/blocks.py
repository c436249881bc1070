"""What sections are made of: pictures, tables and notes."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from inspect import signature
from numbers import Integral
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from diagnostics.plots.style import FittedFigure

MOST_ROWS = 12
_DOTS_PER_INCH = 150
_PIXELS_PER_INCH = 96
_MOST_SHAPES = 1000
# Text is left to the browser, which has a font for every script. The salt fixes the ids.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "report"}


@dataclass(frozen=True)
class Picture:
    title: str
    reading: str
    svg: str
    """In base 64."""
    width: int


@dataclass(frozen=True)
class Table:
    title: str
    reading: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    omitted: int


@dataclass(frozen=True)
class Note:
    title: str
    reading: str


Blocks = Iterator[Picture | Table | Note]


def picture(title: str, reading: str, figure: Figure) -> Picture:
    svg = io.BytesIO()
    for points in (collection for ax in figure.axes for collection in ax.collections):
        if len(np.asarray(points.get_offsets())) > _MOST_SHAPES:
            points.set_rasterized(True)
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)  # Or every tick is measured, to place no label.
    figure.set_dpi(_DOTS_PER_INCH)
    with warnings.catch_warnings(), mpl.rc_context(_SVG):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        # Unlike savefig, this goes through the figure only once.
        FigureCanvasSVG(figure).print_svg(svg, metadata={"Date": None, "Creator": None})
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return Picture(title, reading, base64.b64encode(svg.getvalue()).decode(), width)


def plotted(
    title: str, reading: str, plot: Callable[..., Any], *arguments: Any, height: float = 3.4
) -> Picture:
    """Run a public plot on a figure that pyplot never hears of."""
    figure = FittedFigure()
    if "fig" in signature(plot).parameters:
        plot(*arguments, fig=figure)
    else:
        figure.set_size_inches(7.2, height)
        plot(*arguments, ax=figure.add_subplot())
    return picture(title, reading, figure)


def tabled(title: str, reading: str, frame: pd.DataFrame, most: int = MOST_ROWS) -> Table:
    """The first rows of a table, with its index if that has a name."""
    shown = frame.head(most)
    if frame.index.name:
        shown = shown.reset_index(allow_duplicates=True)
    return Table(
        title,
        reading,
        [str(column) for column in shown.columns],
        [[cell(value) for value in row] for row in shown.itertuples(index=False)],
        [dtype.kind in "iuf" for dtype in shown.dtypes],
        len(frame) - len(shown),
    )


def cell(value: Any) -> str:
    """
    >>> [cell(value) for value in (1234, 0.123456, 3.2e-9, -98765.432, 19.0, np.nan, True)]
    ['1,234', '0.123', '3.2e-09', '-98,765.4', '19', '–', 'yes']
    """
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if 100 <= abs(value) < 1e12:
        return f"{value:,.1f}".removesuffix(".0")
    return f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value + 0.0:.3g}"

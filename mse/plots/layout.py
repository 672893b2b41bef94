"""Laying out a grid of panels cheaply.

Matplotlib's constrained layout measures every label three times over, which took a third of the
time of a run. A figure that is only saved, and never resized, needs it done once.
"""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT, MarkerStyle
from matplotlib.transforms import offset_copy

OUTWARDS = -1, -1, 1, 1
PAD = 3  # points, around each panel


def fit_grid(figure: Figure) -> bool:
    """Lay out the panels between the title and the legend. False if they are not a plain grid."""
    specs = [spec for ax in figure.axes if (spec := ax.get_subplotspec())]
    grids = {spec.get_gridspec() for spec in specs}
    if len(grids) != 1 or len(specs) < len(figure.axes) or any(s.num1 != s.num2 for s in specs):
        return False
    figure.set_layout_engine("none")
    pad, size = PAD * figure.dpi / 72, figure.bbox.size
    rows, columns = specs[0].get_gridspec().get_geometry()
    margins = np.zeros((rows, columns, 4))  # left, bottom, right, top
    for ax, spec in zip(figure.axes, specs, strict=True):
        outer, inner = ax.get_tightbbox(bbox_extra_artists=[], for_layout_only=True), ax.bbox
        assert outer is not None
        margins[divmod(spec.num1, columns)] = np.subtract(outer.extents, inner.extents) * OUTWARDS
    for column in range(columns):
        _pin_labels(
            [ax for ax, s in zip(figure.axes, specs, strict=True) if s.colspan[0] == column]
        )
    left, right = (margins[..., side].max(axis=0) + pad for side in (0, 2))
    bottom, top = (margins[..., side].max(axis=1) + pad for side in (1, 3))
    left[0] *= 1.04  # text in a PDF runs a little wider than it measures here
    right[-1] += 2 * pad  # a tick at the very edge may come into view
    for title in figure.texts:
        title.set_y(1 - pad / size[1])
        top[0] += title.get_window_extent().height + 2 * pad
    bottom[-1] += max((each.get_window_extent().y1 + pad for each in figure.legends), default=0)
    width = (size[0] - left.sum() - right.sum()) / columns
    height = (size[1] - bottom.sum() - top.sum()) / rows
    xs = np.cumsum(left + right + width) - right - width
    ys = size[1] - np.cumsum(top + bottom + height) + bottom
    for ax, spec in zip(figure.axes, specs, strict=True):
        row, column = divmod(spec.num1, columns)
        ax.set_position(tuple(np.array([xs[column], ys[row], width, height]) / np.tile(size, 2)))
    return True


def _pin_labels(column: list[Axes]) -> None:
    """Otherwise each drawing measures all the ticks again, to place the labels beside them."""
    widest = min((ax.yaxis.label.get_position()[0] - ax.bbox.x0 for ax in column), default=0)
    for ax in column:
        below = ax.xaxis.label.get_position()[1] - ax.bbox.y0
        figure, inch = ax.get_figure(root=True), ax.figure.dpi
        ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, figure, y=below / inch))
        ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, figure, x=widest / inch))


class _TickMarks(Line2D):
    """All the tick marks of an axis as one artist, which follows the axis if it changes."""

    def __init__(self, axis: Axis) -> None:
        self._axis, self._is_x = axis, isinstance(axis, XAxis)
        name = "xtick" if self._is_x else "ytick"
        settings: Any = mpl.rcParams
        super().__init__(
            [],
            [],
            linestyle="",
            marker=MarkerStyle(TICKDOWN if self._is_x else TICKLEFT),
            color=settings[f"{name}.color"],
            markersize=0.6 * settings[f"{name}.major.size"],
            markeredgewidth=settings[f"{name}.major.width"],
            transform=axis.axes.get_xaxis_transform()
            if self._is_x
            else axis.axes.get_yaxis_transform(),
            clip_on=False,
            in_layout=False,
        )

    def draw(self, renderer: RendererBase) -> None:
        low, high = sorted(self._axis.get_view_interval())
        places = [place for place in self._axis.get_majorticklocs() if low <= place <= high]
        edge = np.zeros(len(places))
        self.set_data(*((places, edge) if self._is_x else (edge, places)))
        super().draw(renderer)


def bare_ticks(axis: Axis) -> None:
    """For an inner panel's shared axis. Matplotlib's own ticks are five artists each."""
    sides = ("bottom", "labelbottom") if isinstance(axis, XAxis) else ("left", "labelleft")
    axis.set_tick_params(which="both", **dict.fromkeys(sides, False))
    axis.axes.add_artist(_TickMarks(axis))

"""Fitting a grid of panels to its page in one pass.

Matplotlib's constrained layout measures every label three times over, which took a third of the
time of a run. A figure that is only saved, and never resized, needs it done once.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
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
        _pin_labels(ax, figure)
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


def _pin_labels(ax: Axes, figure: Figure) -> None:
    """Otherwise each drawing measures all the ticks again, to place the labels beside them."""
    for across, axis in ((1, ax.xaxis), (0, ax.yaxis)):
        gap = (axis.label.get_position()[across] - ax.bbox.min[across]) * 72 / figure.dpi
        shifted = offset_copy(ax.transAxes, figure, gap * (1 - across), gap * across, "points")
        axis.set_label_coords(0.5 * across, 0.5 * (1 - across), shifted)

"""Figures. Each function draws on Matplotlib objects that you may supply, and returns them."""

from mse.plots.front import front_plot
from mse.plots.indicators import indicator_figure, indicator_plot
from mse.plots.worms import worm_figure, worm_plot
from mse.plots.zeh import zeh_figure, zeh_plot

__all__ = [
    "front_plot",
    "indicator_figure",
    "indicator_plot",
    "worm_figure",
    "worm_plot",
    "zeh_figure",
    "zeh_plot",
]

"""Figures. Each function draws on Matplotlib objects that you may supply, and returns them."""

from mse.plots.assessments import comparison_figure, standardisation_figure
from mse.plots.decisions import front_plot, stress_figure
from mse.plots.indicators import indicator_figure, indicator_plot
from mse.plots.worms import worm_figure, worm_plot
from mse.plots.zeh import zeh_figure, zeh_plot

__all__ = [
    "comparison_figure",
    "front_plot",
    "indicator_figure",
    "indicator_plot",
    "standardisation_figure",
    "stress_figure",
    "worm_figure",
    "worm_plot",
    "zeh_figure",
    "zeh_plot",
]

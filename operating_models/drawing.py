"""The fitted past of operating models as a figure, in the user's own Matplotlib style."""

from collections.abc import Collection, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from operating_models.overview import POINTS, Past, with_unit
from operating_models.support.arrays import Floats
from operating_models.targets import Units

GREY = "0.7"
DASHES = ("-", "--", "-.", ":")
DEPLETION, SPAWNING = "depletion", "spawning_biomass"


class ShownOnce(Figure):
    """A notebook shows a cell's value and then every open figure, so this closes once shown."""

    def _repr_mimebundle_(self, **options: Any) -> None:
        if "inline" in mpl.get_backend():
            import matplotlib.pyplot as plt

            plt.close(self)


def past_figure(
    pasts: Sequence[Past], named: Collection[str], units: Units, title: str, figure: Figure | None
) -> Figure:
    """A panel for each series. The `named` OMs are coloured, and the rest are grey."""
    labels = {
        DEPLETION: "Depletion (B / K)",
        SPAWNING: with_unit(units.spawning_name, units.spawning),
        "removals": with_unit("Removals", units.mass),
        "recruitment": "Recruitment (numbers)",
    }
    series = [_series_of(past) for past in pasts]
    shown = [name for name in labels if any(name in each for each in series)]
    rows, columns = (2, 2) if len(shown) == 4 else (1, len(shown))
    if figure is None:
        import matplotlib.pyplot as plt  # slow to import

        size = 9, 1 + 2.4 * rows
        figure = plt.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    axes = dict(zip(shown, np.ravel(figure.subplots(rows, columns, sharex=True)), strict=True))
    for past, own in zip(pasts, series, strict=True):
        look = _look(past.name, list(named))
        for name in own.keys() & axes.keys():
            _draw(axes[name], past, own[name], look, has_band=len(pasts) == 1)
    if len(pasts) == 1:
        (past,) = pasts
        for name, level in ((DEPLETION, past.b_msy / past.k_sp), (SPAWNING, past.b_msy)):
            axes[name].axhline(np.median(level), color="0.5", linestyle="--", label=past.msy_level)
    for name, ax in axes.items():
        ax.set(xlabel="Year", ylabel=_plain(labels[name]), ylim=(0, None))
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.tick_params(labelbottom=True)
    _add_legend(figure, axes[DEPLETION])
    figure.suptitle(_plain(title), wrap=True)
    return figure


def _series_of(past: Past) -> dict[str, Floats]:
    """Each as (draw, year)."""
    return {name: np.atleast_2d(values) for name, values in past.series.items()} | {
        DEPLETION: past.spawning_biomass / past.k_sp[:, None],
        SPAWNING: past.spawning_biomass,
    }


def _look(name: str, named: Sequence[str]) -> dict[str, Any]:
    if name not in named:
        return {"label": "Other OMs", "color": GREY, "linewidth": 0.8, "zorder": 1}
    position = named.index(name)  # dashes let OMs that share a past show through each other
    dashes = DASHES[position % len(DASHES)]
    return {"label": _plain(name), "color": f"C{position}", "linestyle": dashes}


def _draw(ax: Axes, past: Past, draws: Floats, look: dict[str, Any], has_band: bool) -> None:
    median, lower, upper = np.quantile(draws, POINTS, axis=0)
    ax.plot(past.years, median, marker="o" if len(past.years) == 1 else "", **look)
    if has_band and len(draws) > 1:
        band = {"color": look["color"], "alpha": 0.2, "linewidth": 0}
        ax.fill_between(past.years, lower, upper, label="95% of the draws", **band)  # type: ignore[arg-type]


def _add_legend(figure: Figure, ax: Axes) -> None:
    in_front_first = sorted(ax.lines, key=lambda line: -line.get_zorder())
    entries = {str(each.get_label()): each for each in (*in_front_first, *ax.collections)}
    columns = max(90 // (max(map(len, entries)) + 6), 1)
    place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
    figure.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False)


def _plain(text: str) -> str:
    """Safe from being read as mathematics."""
    return text.replace("$", r"\$")

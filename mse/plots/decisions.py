"""Figures of a search's front, and of how far each procedure can be stressed."""

import math
from collections.abc import Sequence

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mse.decisions.searching import Found
from mse.decisions.stress_axes import label_of
from mse.decisions.stress_table import ALREADY, BREAKS, first_to_break
from mse.plots import style

COLUMNS = 3
SAFE, BROKEN = style.COLOURS[:2]

VERDICTS = {True: "Met every objective", False: "Missed one or more"}


@style.styled
def stress_figure(table: pd.DataFrame, unit: str = "t", figure: Figure | None = None) -> Figure:
    """Draw how far each procedure can be stressed before it fails, with a panel for each setting.

    With many procedures and OMs, each procedure is shown under the OM in which it breaks first.

    Args:
        table: From `mse.stress`.
        unit: The stock's unit of mass.
        figure: An empty figure to draw on. The default is a new one, as wide as an A4 page.

    Returns:
        The figure.
    """
    shown = first_to_break(table)
    names, settings = list(shown["row"].unique()), shown.groupby("setting", sort=False)
    columns = min(len(settings), COLUMNS)
    rows = math.ceil(len(settings) / columns)
    figure = style.new_figure(figure, 0.95 + rows * (0.5 + 0.15 * len(names)))
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, (setting, own) in zip(axes, settings, strict=False):
        _panel(ax, own, names)
        ax.set_xlabel(style.plain(label_of(str(setting), unit)))
    for ax in axes[len(settings) :]:
        ax.remove()
    axes[0].set_yticks(range(len(names)), [style.plain(name, 40) for name in names])
    axes[0].set_ylim(len(names) - 0.4, -0.6)
    key = {
        "Meets the objectives": Line2D([], [], color=SAFE, linewidth=4, alpha=0.45),
        "Breaks (95% interval)": Line2D([], [], color=BROKEN, marker="o", markersize=3.5),
        "Already fails": Line2D([], [], color=BROKEN, marker="x", linestyle=""),
        "No stress": Line2D([], [], color=style.INK, marker="|", linestyle=""),
    }
    figure.legend(list(key.values()), list(key), loc="outside lower center", ncols=len(key))
    figure.suptitle("Breaking points, by procedure and operating model")
    return figure


def _panel(ax: Axes, table: pd.DataFrame, names: list[str]) -> None:
    for row in table.itertuples():
        y = names.index(row.row)
        ax.update_datalim([(row.usual, y), (row.tried_to, y)])
        if row.status == ALREADY:
            ax.plot(row.usual, y, "x", color=BROKEN, markersize=4.5)
            continue
        end = row.breaks_at if row.status == BREAKS else row.tried_to
        ax.plot([row.usual, end], [y, y], color=SAFE, lw=4, alpha=0.45, solid_capstyle="butt")
        ax.plot(row.usual, y, "|", color=style.INK, markersize=6)
        if row.status == BREAKS:
            if not (math.isnan(row.lower) and math.isnan(row.upper)):
                ends = [row.tried_to if math.isnan(x) else x for x in (row.lower, row.upper)]
                ax.plot(ends, [y, y], color=BROKEN, linewidth=1.2)
            ax.plot(end, y, "o", color=BROKEN, markersize=3.5)
    ax.autoscale_view()
    ax.tick_params(axis="y", length=0)


@style.styled
def front_plot(found: Sequence[Found], ax: Axes | None = None) -> Axes:
    """Plot the best result that a search found at each level of risk, as measured on fresh seeds.

    Args:
        found: From a search with a `front`, one for each level.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes, with a title, labels and a legend.
    """

    ax = style.new_axes(ax)
    rows = [(each.risk, each.goal, VERDICTS[each.confirmed]) for each in found]
    points = pd.DataFrame(rows, columns=["risk", "goal", "On fresh seeds"]).sort_values("risk")
    ax.plot(points["risk"], points["goal"], color=style.GREY, linewidth=1, zorder=1)
    sns.scatterplot(
        points,
        x="risk",
        y="goal",
        hue="On fresh seeds",
        style="On fresh seeds",
        palette=dict(zip(VERDICTS.values(), style.COLOURS, strict=False)),
        s=45,
        ax=ax,
    )
    measures = found[0].checks["measure"]
    ax.set(xlabel=style.plain(measures.iloc[-1], 60), ylabel=style.plain(measures.iloc[0], 45))
    rule = found[0].procedure.rule_name
    ax.set_title(style.plain(f"The best {rule} found at each level of risk", 60))
    return ax

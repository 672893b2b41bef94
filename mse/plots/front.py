"""The front between catch and risk that a search traced."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from mse.decisions.searching import Found
from mse.plots import style

VERDICTS = {True: "Met every objective", False: "Missed one or more"}


@style.styled
def front_plot(found: Sequence[Found], ax: Axes | None = None) -> Axes:
    """Plot the best result that a search found at each level of risk, as measured on fresh seeds.

    Args:
        found: From a search with a `front`, one for each level.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes, with a title, labels and a legend.
    """
    import seaborn as sns  # slow to import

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

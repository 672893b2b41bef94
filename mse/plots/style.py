"""The look that all figures share: colour-blind safe, and sized for an A4 page."""

import functools
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

PAGE_WIDTH = 7.2  # inches
INK, GREY = "#222222", "#777777"
# Okabe and Ito's palette, less its yellow, which is too faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v"
DASHES = ("", (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2))
FORMATS = ("png", "pdf")

P = ParamSpec("P")
R = TypeVar("R")
_make_figure: ContextVar[Callable[..., Figure]] = ContextVar("make_figure", default=plt.figure)


@functools.cache
def _settings() -> dict[Any, Any]:
    return {
        **sns.axes_style("ticks"),
        **sns.plotting_context("paper", font_scale=0.88),
        "font.sans-serif": ["DejaVu Sans"],
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "figure.titlesize": 10,
        "legend.frameon": False,
        "pdf.fonttype": 42,
    }


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Draw in the house style without changing the user's own Matplotlib settings."""

    @functools.wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        # Not rc_context, which would also undo what a notebook sets when its backend first starts.
        theirs = {key: mpl.rcParams[key] for key in _settings()}
        mpl.rcParams.update(_settings())
        try:
            return draw(*args, **kwargs)
        finally:
            mpl.rcParams.update(theirs)

    return wrapper


@contextmanager
def off_screen() -> Iterator[None]:
    """Figures made inside this are for files alone, and pyplot never hears of them."""
    token = _make_figure.set(Figure)
    try:
        yield
    finally:
        _make_figure.reset(token)


def plain(text: str, width: int = 0) -> str:
    """A user's text, wrapped if asked, and safe from being read as mathematics."""
    return (textwrap.fill(text, width) if width else text).replace("$", r"\$")


def typeset(label: str, width: int = 0) -> str:
    return plain(label, width).replace("_MSY", r"$_\mathrm{MSY}$")


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def marker(position: int) -> str:
    return MARKERS[position % len(MARKERS)]


def new_axes(ax: Axes | None) -> Axes:
    return ax or _make_figure.get()(figsize=(4.8, 3.4), layout="constrained").add_subplot()


def new_figure(figure: Figure | None, height: float) -> Figure:
    return figure or _make_figure.get()(figsize=(PAGE_WIDTH, height), layout="constrained")


def year_axis(ax: Axes, ticks: int = 5) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    ax.margins(x=0.01)


def legend_entries(axes: Sequence[Axes]) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def legend_below(figure: Figure, entries: Mapping[str, Artist]) -> None:
    longest = max(len(line) for label in entries for line in label.splitlines())
    columns = max(min(len(entries), 105 // (min(longest, 40) + 9)), 1)
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


@styled
def save(figure: Figure, stem: Path) -> None:
    """Write the figure in each format, and close it."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for suffix in FORMATS:
            figure.savefig(f"{stem}.{suffix}", dpi=200)
            figure.set_layout_engine("none")  # once is enough, and it is the slow part
    plt.close(figure)

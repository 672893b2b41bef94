"""The look that all figures share: colour-blind safe, and sized for an A4 page."""

import functools
import io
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
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mse.plots.layout import fit_grid
from operating_models.drawing import ShownOnce
from operating_models.support.files import writing

PAGE_WIDTH = 7.2  # inches
INK, GREY = "#222222", "#777777"
# Seaborn's palette for the colour-blind, with its most distinct colours first and no faint ones.
COLOURS = (*(sns.color_palette("colorblind").as_hex()[n] for n in (0, 3, 2, 4, 1, 9)), "#000000")
MARKERS = "osD^v"
DASHES = ("", (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2))
DPI = 200
FORMATS: dict[str, dict[str, Any]] = {"png": {"pil_kwargs": {"compress_level": 3}}, "pdf": {}}

P = ParamSpec("P")
R = TypeVar("R")
_is_off_screen = ContextVar("is_off_screen", default=False)


SETTINGS: dict[Any, Any] = {
    **sns.axes_style("ticks"),
    **sns.plotting_context("paper", font_scale=0.88),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,  # or every drawing looks for ticks above the panel
    "figure.titlesize": 10,
    "font.family": ["DejaVu Sans"],
    "legend.frameon": False,
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,
    "ps.fonttype": 42,  # or a PDF embeds its font a second time, for any letter beyond Latin-1
}


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Draw in the house style without changing the user's own Matplotlib settings."""

    @functools.wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        # Not rc_context, which would also undo what a notebook sets when its backend first starts.
        theirs = {key: mpl.rcParams[key] for key in SETTINGS}
        mpl.rcParams.update(SETTINGS)
        try:
            return draw(*args, **kwargs)
        finally:
            mpl.rcParams.update(theirs)

    return wrapper


@contextmanager
def off_screen() -> Iterator[None]:
    """Figures made inside this are for files alone, and pyplot never hears of them."""
    token = _is_off_screen.set(True)
    try:
        yield
    finally:
        _is_off_screen.reset(token)


def plain(text: str, width: int = 0) -> str:
    """A user's text, wrapped if asked, and safe from being read as mathematics."""
    return (textwrap.fill(text, width) if width else text).replace("$", r"\$")


def typeset(label: str, width: int = 0) -> str:
    """With MSY in small capitals. A true subscript would start Matplotlib's slow TeX parser."""
    return plain(label, width).replace("_MSY", "ᴍꜱʏ")


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def marker(position: int) -> str:
    return MARKERS[position % len(MARKERS)]


def _make_figure(width: float, height: float) -> Figure:
    if _is_off_screen.get():
        return FigureCanvasAgg(Figure((width, height), layout="constrained")).figure
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=ShownOnce)


def new_axes(ax: Axes | None) -> Axes:
    return ax or _make_figure(4.8, 3.4).add_subplot()


@contextmanager
def single_plot(
    ax: Axes | None, title: str, key: Mapping[str, Artist] | None = None, height: float = 3.4
) -> Iterator[Axes]:
    """Axes to draw on, which then get a title and a legend of `key` and their labelled marks."""
    place = _legend_place(ax)
    ax = ax or _make_figure(PAGE_WIDTH, height).add_subplot()
    yield ax
    ax.set_title(plain(title, 60))
    entries = {**(key or {}), **legend_entries([ax])}
    ax.legend(list(entries.values()), list(entries), **place)


def _legend_place(given: Axes | None) -> dict[str, Any]:
    """Beside a new plot. Below axes that were given, if their figure will make room there."""
    if given is None:
        return {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    small = {"fontsize": 7, "ncols": 2, "columnspacing": 1}
    if (figure := given.get_figure(root=True)) and figure.get_layout_engine():
        return small | {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 5.5}
    return small | {"loc": "best", "frameon": True}


def align_ylabels(figure: Figure, axes: Sequence[Axes]) -> None:
    if not _is_off_screen.get():  # `save` does it more cheaply
        figure.align_ylabels(axes)


def new_figure(figure: Figure | None, height: float) -> Figure:
    return figure or _make_figure(PAGE_WIDTH, height)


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


@contextmanager
def _quick_fonts() -> Iterator[None]:
    """A PDF has its letters already placed, so the font's slow tables for that need not be read."""
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", [])
    usual, dropped[:] = dropped.copy(), [*dropped, "GSUB", "GPOS", "GDEF", "kern", "MATH"]
    try:
        yield
    finally:
        dropped[:] = usual


def _without_ligatures(figure: Figure) -> None:
    """One "fi" would make a PDF embed its font a second time, which is a third of its cost."""
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.texts)]
    texts += [text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    for text in texts:
        if hasattr(text, "set_fontfeatures"):  # before Matplotlib 3.11 there are no ligatures
            text.set_fontfeatures(["-liga"])


@styled
def save(figure: Figure, stem: Path) -> None:
    """Write the figure as PNG and PDF, and close it."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(), _quick_fonts():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.set_dpi(DPI)
        _without_ligatures(figure)
        if not fit_grid(figure):
            figure.draw_without_rendering()
        with mpl.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
            figure.set_layout_engine(None)  # or each format would be drawn twice
        for ending, options in FORMATS.items():
            # Matplotlib's own writers hide a full disk behind other errors.
            figure.savefig(drawn := io.BytesIO(), format=ending, dpi=DPI, **options)
            with writing(path := Path(f"{stem}.{ending}")):
                path.write_bytes(drawn.getvalue())
    if figure.canvas.manager:
        plt.close(figure)

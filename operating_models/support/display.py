"""The short forms in which objects show themselves: one line, a few lines of text, and HTML."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

WIDTH = 100  # of text, in characters
MAX_TEXT_ROWS, MAX_HTML_ROWS = 10, 40
MAX_TEXT_NOTES, MAX_HTML_NOTES = 3, 20
MAX_TEXT_CELL, MAX_SENTENCE = 45, 400  # characters
_NUMBER = re.compile(r"[-+\d,.e–]*")
# With no colours of its own, a card suits both a light and a dark notebook.
_STYLE = (
    "<style>.mse-card{overflow-x:auto}"
    ".mse-card.mse-card table{border-collapse:collapse;table-layout:auto;margin:.5em 0;"
    "color:inherit}"
    ".mse-card.mse-card :is(td,th){text-align:left;vertical-align:top;padding:.15em .6em}"
    ".mse-card.mse-card tbody th{white-space:nowrap}"
    ".mse-card.mse-card thead th{border-bottom:1px solid #8888}"
    ".mse-card.mse-card .n{text-align:right;font-variant-numeric:tabular-nums}</style>"
)


def number(value: float) -> str:
    """Whole numbers from 100 up, and three significant digits below that."""
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}" if value else "0"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def clipped(text: str, most: int = MAX_SENTENCE) -> str:
    """On one line, and without characters that a terminal would act on."""
    text = "".join(each if each.isprintable() else " " for each in text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


@dataclass(frozen=True)
class Card:
    """What is shown under an object's headline. All of it is plain text."""

    facts: Mapping[str, str] = field(default_factory=dict)  # empty ones are not shown
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()

    def text(self, headline: str) -> str:
        facts = [f"{label}: {clipped(fact)}" for label, fact in self.facts.items() if fact]
        notes = [f"- {note}" for note in self._first_notes(MAX_TEXT_NOTES)]
        lines = [*map(_wrapped, facts), *self._text_table(), *map(_wrapped, notes)]
        return "\n".join([clipped(headline), textwrap.indent("\n".join(lines), "  ")]).rstrip()

    def _text_table(self) -> Iterator[str]:
        if not self.rows:
            return
        shown = self.header, *self.rows[:MAX_TEXT_ROWS]
        cells = [[clipped(cell, MAX_TEXT_CELL) for cell in row] for row in shown]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        pads = [str.rjust if is_number else str.ljust for is_number in self._numeric_columns()]
        for row in cells:
            padded = (pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
            yield "  ".join(padded).rstrip()
        if rest := self.rows[MAX_TEXT_ROWS:]:
            yield f"and {len(rest):,} more"

    def html(self, headline: str) -> str:
        facts = "".join(
            f"<tr><th>{_safe(label)}</th><td>{_safe(fact)}</td></tr>"
            for label, fact in self.facts.items()
            if fact
        )
        notes = "".join(f"<li>{_safe(note)}</li>" for note in self._first_notes(MAX_HTML_NOTES))
        parts = (
            f"<strong>{_safe(headline)}</strong>",
            facts and f"<table>{facts}</table>",
            self._html_table(),
            notes and f"<ul>{notes}</ul>",
        )
        # The last two classes keep MathJax from reading a user's dollar signs as mathematics.
        return f'{_STYLE}<div class="mse-card tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _html_table(self) -> str:
        if not self.rows:
            return ""
        classes = [' class="n"' if is_number else "" for is_number in self._numeric_columns()]

        def line(row: Sequence[str], tag: str) -> str:
            pairs = zip(classes, row, strict=True)
            return (
                f"<tr>{''.join(f'<{tag}{own}>{_safe(cell)}</{tag}>' for own, cell in pairs)}</tr>"
            )

        body = "".join(line(row, "td") for row in self.rows[:MAX_HTML_ROWS])
        if rest := self.rows[MAX_HTML_ROWS:]:
            body += f'<tr><td colspan="{len(classes)}">and {len(rest):,} more</td></tr>'
        return f"<table><thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"

    def _numeric_columns(self) -> list[bool]:
        return [all(map(_NUMBER.fullmatch, column)) for column in zip(*self.rows, strict=True)]

    def _first_notes(self, most: int) -> list[str]:
        rest = [f"and {counted(len(self.notes) - most, 'more note')}"] if self.notes[most:] else []
        return [*map(clipped, self.notes[:most]), *rest]


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH - 2, subsequent_indent="  ", break_on_hyphens=False)


def _safe(text: str) -> str:
    return escape(clipped(text))


class Shown:
    """`repr` gives the headline. `print` and notebooks give the card too, which may take work."""

    __slots__ = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A dataclass gets a repr with every array in it, unless the class itself already has one.
        # IPython likewise takes the nearest class's repr, unless it has a _repr_pretty_.
        for name in ("__repr__", "_repr_pretty_"):
            setattr(cls, name, getattr(cls, name))

    def _headline(self) -> str:
        raise NotImplementedError

    def _card(self) -> Card:
        return Card()

    def __repr__(self) -> str:
        return f"<{clipped(self._headline())}>"

    def __str__(self) -> str:
        if type(self).__repr__ is not Shown.__repr__:  # a user's subclass has its own
            return repr(self)
        return self._card().text(self._headline())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        is_inside_another = len(printer.stack) > 1
        printer.text(repr(self) if is_inside_another else str(self))

    def _repr_html_(self) -> str | None:
        return self._card().html(self._headline())

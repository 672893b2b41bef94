"""The text that Casal2 prints: its reports, and its MCMC samples."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from operating_models.importing.casal2.config import Line
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError
from operating_models.support.files import read_text

ONCE_A_RUN = "estimate_value", "process", "derived_quantity"
WANTED = (*ONCE_A_RUN, "selectivity", "catchability", "observation")
_OPENING = re.compile(r"\*(\w+)\[(.*)\]")


@dataclass
class PrintedReport:
    place: str
    values: dict[str, Line] = field(default_factory=dict)  # by key in lower case
    rows: list[Line] = field(default_factory=list)  # of its last table

    def get(self, *keys: str) -> Floats | None:
        lines = (self.values.get(key.lower()) for key in keys)
        return next((line.numbers() for line in lines if line and line.words), None)

    def word(self, key: str) -> str:
        return " ".join(self.values[key].words) if key in self.values else ""

    def pairs(self) -> dict[float, float]:
        """A table of two columns, such as years and values."""
        for row in self.rows:
            if len(row.words) != 2:
                raise InputError(f"{row.place}: this row should have two numbers")
        return dict(row.numbers().tolist() for row in self.rows)

    def columns(self, *names: str) -> list[Floats]:
        """Of a table under a row of names. Without `names`, all of them."""
        header = self.rows[0].words if self.rows else []
        if lacking := [name for name in names if name not in header]:
            raise InputError(f"{self.place}: this report has no column '{lacking[0]}'")
        wanted, table = [header.index(name) for name in names] or range(len(header)), []
        for row in self.rows[1:]:
            if len(row.words) != len(header):
                raise InputError(f"{row.place}: {len(row.words)} values for {len(header)} names")
            table.append(Line(row.place, [row.words[n] for n in wanted]).numbers())
        if not table:
            raise InputError(f"{self.place}: this report has no rows of values")
        return list(np.transpose(table))


# The reports of one set of parameters, by type and label.
Run = dict[tuple[str, str], PrintedReport]


def read_output(path: Path) -> tuple[str, list[Run]]:
    """The version, and a run for each set of parameters."""
    text = read_text(path)
    found: dict[tuple[str, str], list[PrintedReport]] = {}
    report, is_wanted = None, False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line.startswith("*") and (opening := _OPENING.fullmatch(line)):
            if report:
                break
            report, is_wanted = PrintedReport(f"{path}: line {number}"), opening[1] in WANTED
            if is_wanted:
                label = re.sub(r"^__(.*)__$", r"\1", opening[2])
                found.setdefault((opening[1], label), []).append(report)
        elif line == "*end":
            report = None
        elif report and is_wanted and line:
            _add(report, Line(f"{path}: line {number}", line.split()))
    if report:
        raise InputError(f"{report.place}: this report has no *end. Is the file cut short?")
    version = re.search(r"(?m)^Version: v?(\S+)", text[:5000])
    return version[1] if version else "", _by_run(found, path)


def _add(report: PrintedReport, line: Line) -> None:
    if line.words[0].endswith(":"):
        report.values[line.words[0][:-1].lower()] = Line(line.place, line.words[1:])
    elif line.words[-1].startswith("{"):
        report.rows = report.rows if line.words[-1] == "{end_list}" else []
    else:
        report.rows.append(line)


def _by_run(found: dict[tuple[str, str], list[PrintedReport]], path: Path) -> list[Run]:
    """One run may print a report more than once, but every run prints the same ones."""
    counts = {key: len(reports) for key, reports in found.items() if key[0] in ONCE_A_RUN}
    count = min(counts.values(), default=1)
    for (kind, label), own in counts.items():
        if own % count:
            raise InputError(
                f"{path}: {kind}[{label}] is printed {own} times, but another report {count} "
                "times. Is the file cut short?"
            )
    return [
        {
            # A report's label is the user's, and need not be that of what it reports on.
            (kind, own.word("label") or label): own
            for (kind, label), reports in found.items()
            if len(reports) % count == 0
            for own in [reports[(n + 1) * len(reports) // count - 1]]
        }
        for n in range(count)
    ]


def read_samples(path: Path) -> tuple[list[str], list[Line]]:
    """The parameters' names, and a line for each sample."""
    text = read_text(path)
    lines = [Line(f"{path}: line {n}", t.split()) for n, t in enumerate(text.split("\n"), start=1)]
    titles = [n for n, line in enumerate(lines) if "".join(line.words).startswith("*mcmc_sample")]
    rest = lines[titles[0] + 1 :] if titles else []
    header, *rows = [line for line in rest if line.words not in ([], ["*end"])] or [lines[0]]
    if not rows:
        raise InputError(f"{path}: there are no samples")
    if len(set(header.words)) < len(header.words):
        raise InputError(f"{header.place}: a parameter is named twice")
    for row in rows:
        if len(row.words) != len(header.words):
            raise InputError(
                f"{row.place}: {len(row.words)} values for {len(header.words)} parameters. Is the "
                "file cut short?"
            )
    return header.words, rows

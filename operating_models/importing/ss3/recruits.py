"""Stock Synthesis's stock-recruit curve, and where and when its recruits settle."""

import re

import numpy as np

from operating_models.importing.assessment import on_curve, parents_of
from operating_models.importing.ss3.layout import FISH, Layout
from operating_models.importing.ss3.report import RERUN, Report, ReportTable
from operating_models.population.description import Recruitment
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

FUNCTIONS = {
    2: "ricker",
    3: "beverton_holt",
    4: "constant",
    6: "capped_beverton_holt",
    7: "survival",
    9: "ricker_power",
}
UNSUPPORTED = {5: "hockey stick", 8: "Shepherd", 10: "Beverton-Holt by alpha and beta"}
OFFSET = 0.1  # that Stock Synthesis adds to spawning output


def parameters_of(report: Report) -> dict[str, float]:
    """By label, in the report's order."""
    found, start = dict[str, float](), report.start_of("PARAMETERS")
    for line in report.lines[start + 1 : report.start_of("TIME_SERIES")]:
        if row := re.match(r"\s*\d+\s+([A-Za-z]\S*)\s+([-+]?\d+\.?\d*(?:e[-+]?\d{1,3})?)\s", line):
            found.setdefault(row[1], float(row[2]))
        elif line.startswith("DERIVED_QUANTITIES"):
            break
    return found


class Recruits:
    def __init__(self, layout: Layout) -> None:
        self.layout, report = layout, layout.report
        self.parameters = parameters_of(report)
        self.name = _curve_name(report)
        table = report.table("SPAWN_RECRUIT", "Yr", "year", is_row=_is_row)
        virgin = table.where(table.text_at(0) == "Virg")
        if len(virgin) != 1 or min(virgin.numbers_at(1)[0], virgin.numbers_at(2)[0]) <= 0:
            raise InputError(f"SPAWN_RECRUIT has no Virg row. {RERUN}")
        self.b0, self.r0 = virgin.numbers_at(1)[0], virgin.numbers_at(2)[0]
        self._years = _rows_of(table, layout)
        self.expected = self._years.numbers_at(2) * FISH
        has_mature = "mature_bio" in table
        self.mature_mass = virgin.numbers("mature_bio", gaps=True)[0] if has_mature else np.nan

        # A morph enters where and when its unfished numbers first appear.
        self.entry = np.zeros_like(layout.virgin, dtype=bool)
        morphs, ages = np.array([group.morph for group in layout.groups]), set()
        for morph in np.unique(morphs):
            present = layout.virgin[:, morphs == morph].any(axis=1)
            for age, season in np.argwhere(present.T)[:1].tolist():
                self.entry[season, morphs == morph, age] = True
                ages.add(age)
        if len(ages) != 1:
            raise InputError("morphs that settle at different ages are not supported")
        self.lag = ages.pop()
        # What enters differs from R0 where the young die, or are held back, before they settle.
        self.per_r0 = float((layout.virgin * self.entry).sum() / (self.r0 * FISH))

    def parameter(self, label: str, default: float | None = None) -> float:
        if label not in self.parameters and default is None:
            raise InputError(f"PARAMETERS has no {label}")
        return self.parameters.get(label, default or 0.0)

    def curve(self, b0: float, r0: float) -> Recruitment:
        """With its multiplier at the usual level. `r0` is in the report's thousands."""
        labels = [label for label in self.parameters if label.startswith("SR_")]
        own = labels[1 : labels.index("SR_sigmaR")] if "SR_sigmaR" in labels else []
        needed = 2 if self.name in ("survival", "ricker_power") else 1
        if len(own) < needed or labels[0] not in ("SR_LN(R0)", "SR_R0"):
            raise InputError("PARAMETERS lacks some of SR_LN(R0), the steepness and SR_sigmaR")
        # The survival curve compares output with recruits, so both must stay in thousands.
        unit = 1 if self.name == "survival" else FISH
        return Recruitment(
            curve=self.name,  # type: ignore[arg-type]
            r0=r0 * unit,
            unfished=b0,
            steepness=self.parameters[own[0]],
            shape=self.parameters[own[1]] if needed == 2 else 1.0,
            offset=OFFSET,
            lag=self.lag,
            past_output=[self.layout.spawning[0]] * max(self.lag, 1),
            multiplier=self.per_r0 * FISH / unit,
        )

    def on_curve(self, spawning: Floats) -> Floats:
        """The fish that would enter with no deviation."""
        return on_curve(self.curve(self.b0, self.r0), spawning)

    @property
    def is_misprinted(self) -> bool:
        return self.name == "survival" and self.layout.report.release < (3, 30, 22)

    def recruitment_deviation(self) -> Floats:
        """(year,) the recruits that entered, over those of the curve."""
        parents = parents_of(self.layout.spawning, self.lag)
        return (self.layout.numbers * self.entry).sum(axis=(1, 2, 3)) / self.on_curve(parents)

    def unseen(self) -> int:
        """How many of the last year classes came after the main deviations."""
        is_main = np.array([word.lower() in ("main", "early") for word in self._years.text_at(8)])
        has_deviation = np.abs(np.nan_to_num(self._years.numbers_at(6, gaps=True))) > 1e-9
        seen = np.flatnonzero(is_main & has_deviation).max(initial=-1)
        return max(len(is_main) - 1 - int(seen) - self.lag, 0)


def _is_row(words: list[str]) -> bool:
    return len(words) > 2 and (words[0].isdecimal() or words[0] in ("S/Rcurve", "Virg", "Init"))


def _rows_of(table: ReportTable, layout: Layout) -> ReportTable:
    years = [str(year) for year in range(layout.first_year, layout.last_year + 1)]
    rows = table.where(np.isin(table.text_at(0), years))
    if rows.text_at(0).tolist() != years:
        raise InputError(f"SPAWN_RECRUIT needs one row for each year. {RERUN}")
    return rows


def _curve_name(report: Report) -> str:
    start = report.start_of("SPAWN_RECRUIT")
    opening = "\n".join(report.lines[start : start + 4])
    if not (found := re.search(r"Function:\s*(\d{1,3})\b|(\d{1,3})\s*#\s*SR_Function", opening)):
        raise InputError(f"line {start + 1}: SPAWN_RECRUIT does not give the number of its curve")
    if (number := int(found[1] or found[2])) not in FUNCTIONS:
        name = f" ({UNSUPPORTED[number]})" if number in UNSUPPORTED else ""
        raise InputError(
            f"line {start + 1}: stock-recruit function {number}{name} is not supported. An import "
            f"can use {', '.join(map(str, FUNCTIONS))}."
        )
    return FUNCTIONS[number]

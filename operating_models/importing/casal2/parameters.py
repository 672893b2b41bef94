"""A configuration's starting values, with fitted ones laid over them."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from operating_models.importing.assessment import MAX_YEARS
from operating_models.importing.casal2.config import (
    MAX_VALUES,
    ConfigBlock,
    Configuration,
    written_out,
)
from operating_models.importing.casal2.output import PrintedReport, Run
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, suggest

MULTIPLIERS = "recruitment_multipliers"
NOT_PARAMETERS = "label", "type", "length_based"
_NAME = re.compile(r"(\w+)\[(.+)\]\.(\w+)(?:\{(.+)\})?")
# By type: the names of what Casal2 estimates, and the parameters that those stand for.
TRANSFORMATIONS: dict[str, tuple[Sequence[str], Callable[..., Sequence[Floats]]]] = {
    "log": (["log_parameter"], lambda x: [np.exp(x)]),
    "inverse": (["inverse_parameter"], lambda x: [1 / x]),
    "average_difference": (
        ["average_parameter", "difference_parameter"],
        lambda mean, difference: [mean + difference / 2, mean - difference / 2],
    ),
    "log_sum": (
        ["log_total_parameter", "total_proportion_parameter"],
        lambda log_total, share: [np.exp(log_total) * share, np.exp(log_total) * (1 - share)],
    ),
}


class Categories:
    def __init__(self, block: ConfigBlock) -> None:
        self.block, self._format = block, block.word("format").lower().split(".")
        if "years" in block:
            raise block.unsupported("`years`", "categories that last throughout", "years")
        self.names: list[str] = []
        for word in block.words("names"):
            parts = [self._options(part, block) for part in word.split(".")]
            if len(self.names) + math.prod(map(len, parts)) > MAX_VALUES // 10:
                raise block.error(f"more than the limit of {MAX_VALUES // 10:,} categories")
            self.names += map(".".join, itertools.product(*parts))
        if len(set(self.names)) < len(self.names):
            raise block.error("a name is given twice", "names")

    def listed(self, block: ConfigBlock, key: str) -> list[str]:
        return [name for word in block.words(key) for name in self.selected(word, block)]

    def selected(self, word: str, block: ConfigBlock) -> list[str]:
        return [name for term in word.split("+") if term for name in self._matching(term, block)]

    def _matching(self, term: str, block: ConfigBlock) -> list[str]:
        if term in self.names or term == "*":
            return self.names if term == "*" else [term]
        part, _, pattern = term.rpartition("=")
        wanted = pattern.split(".")
        if part.lower() in self._format:
            wanted = [pattern if each == part.lower() else "*" for each in self._format]
        elif part.lower() not in ("", "format"):
            wanted = []
        options = [self._options(each, block) for each in wanted]

        def matches(parts: list[str]) -> bool:
            pairs = zip(parts, options, strict=False)
            return len(parts) == len(options) and all(p in o or o == ["*"] for p, o in pairs)

        if not (found := [name for name in self.names if matches(name.split("."))]):
            raise block.error(f"no category matches '{term}'. {suggest(term, self.names)}")
        return found

    @staticmethod
    def _options(part: str, block: ConfigBlock) -> list[str]:
        with located(block):
            return written_out(part.split(","))


PRINTED = (
    "b0",
    "r0",
    "steepness",
    MULTIPLIERS,
    "ycs_values",
    "m",
    "proportions",
    "q",
    "tag_loss_rate",
)


class Casal2Parameters:
    """Arrays by year have one row, or else one for the unfished state and one for each year."""

    def __init__(self, config: Configuration, runs: Sequence[Run]) -> None:
        self.config, self.runs, self.draws = config, runs, len(runs)
        model = config.only("model")
        first, last = model.whole("start_year"), model.whole("final_year")
        if not 0 <= last - first < MAX_YEARS or last > 2999:
            raise model.error(f"it needs 1 to {MAX_YEARS:,} years, before 3000", "final_year")
        self.years = np.arange(first, last + 1)
        self.categories = Categories(config.only("categories"))
        self._unread_samples: set[tuple[ConfigBlock, str]] = set()
        self.sampled: set[ConfigBlock] = set()
        self._fitted: dict[tuple[ConfigBlock, str], Floats] = {}
        self._varying = {
            self._address(block.word("parameter"))[:2]: block
            for block in config.of_kind("time_varying")
        }
        self._unread = set(self._varying.values())
        self._lay_over(self._estimates())
        for (kind, label), block in config.blocks.items():
            if (kind, label) in runs[0] and kind in ("process", "selectivity", "catchability"):
                self._take_printed(block)

    def reports(self, block: ConfigBlock) -> list[PrintedReport]:
        """One for each run, or none."""
        key = block.kind, block.label
        return [run[key] for run in self.runs] if all(key in run for run in self.runs) else []

    def printed(self, block: ConfigBlock, *keys: str) -> Floats | None:
        """(run, value)"""
        rows = [report.get(*keys) for report in self.reports(block)]
        if not rows or any(row is None for row in rows):
            return None
        if len({np.shape(row) for row in rows}) > 1:  # type: ignore[arg-type]
            raise InputError(
                f"{self.reports(block)[0].place}: `{keys[0]}` differs in length by run"
            )
        return np.array(rows)

    def has(self, block: ConfigBlock, key: str) -> bool:
        return key in block or (block, key) in self._fitted

    def unfitted(self, blocks: Collection[ConfigBlock]) -> list[str]:
        """Parameters of `blocks` that were estimated, but whose values the output does not give."""
        names = (each.word("parameter", "") for each in self.config.of_kind("estimate"))
        keys = ((name, *self._address(name)[:2]) for name in names)
        return [
            name
            for name, block, key in keys
            if block in blocks
            and (block, MULTIPLIERS if key == "ycs_values" else key) not in self._fitted
        ]

    def vector(
        self, block: ConfigBlock, key: str, size: int | None = None, default: float | None = None
    ) -> Floats:
        """(draw, value). One value may serve for `size` of them."""
        values = self._fitted.get((block, key))
        self._unread_samples.discard((block, key))
        if values is None:
            written = "ycs_values" if key == MULTIPLIERS and key not in block else key
            values = block.numbers(written, None if default is None else [default])[None]
        if size and values.shape[1] not in (1, size):
            raise block.error(f"`{key}` has {values.shape[1]} values, but needs {size}", key)
        return np.broadcast_to(values, (len(values), size or values.shape[1]))

    def number(self, block: ConfigBlock, key: str, default: float | None = None) -> Floats:
        """(draw, year, 1)"""
        usual = self.vector(block, key, 1, default)
        if (varying := self._varying.get((block, key))) is None:
            return usual[..., None]
        self._unread.discard(varying)
        years = varying.numbers("years")
        if varying.type == "constant":
            values = self.vector(varying, "values", len(years))
        elif varying.type == "exogenous":
            driver = self.vector(varying, "exogenous_variable", len(years))
            values = usual + self.vector(varying, "a", 1) * (driver - driver.mean(axis=1)[:, None])
        else:
            raise varying.unsupported(f"type {varying.type}", "constant and exogenous")
        rows = np.broadcast_to(usual, (max(len(usual), len(values)), len(self.years) + 1)).copy()
        inside = np.isin(years, self.years)
        rows[:, (years[inside] - self.years[0]).astype(int) + 1] = values[:, inside]
        return rows[..., None]

    def varies(self, block: ConfigBlock) -> bool:
        return block in self.sampled or any(block is each for each, _ in self._varying)

    def require_variation_used(self, used: set[ConfigBlock]) -> None:
        for (block, key), varying in self._varying.items():
            if varying in self._unread and block in used:
                supported = "it for single parameters of selectivity and growth"
                raise varying.unsupported(f"a time-varying `{key}`", supported, "parameter")

    def lag(self, recruitment: ConfigBlock) -> int:
        printed = self.printed(recruitment, "ssb_offset")
        if printed is None or printed[0, 0] % 1 or not 0 <= printed[0, 0] <= 100:
            raise recruitment.error(
                "the output has no report of this process, with its r0 and ssb_offset. Add a "
                f"@report of `type process` for {recruitment.label}, and run Casal2 again."
            )
        return int(printed[0, 0])

    def take_samples(self, samples: Mapping[str, Floats]) -> None:
        """Lay draws over the best fit. A parameter that cannot be placed is an error."""
        best = self._untransformed(self._estimates())
        for block in self.config.of_kind("parameter_transformation"):
            is_sampled = any(self._address(name)[0] is block for name in samples)
            names = block.words("parameters")
            if is_sampled and not all(n in best and self._is_now(n, best[n]) for n in names):
                raise block.error(
                    f"MCMC samples under a transformation of type {block.type} cannot be read. "
                    "Run `casal2 -r -i` on the samples, and import what that prints."
                )
        before, self.draws = dict(self._fitted), len(next(iter(samples.values())))
        if unplaced := self._lay_over(samples):
            raise InputError(f"the sampled parameter {unplaced[0]} has no place in the model")
        self._unread_samples = {k for k, own in self._fitted.items() if own is not before.get(k)}
        self.sampled = {block for block, _ in self._unread_samples}

    def require_samples_used(self, used: Collection[ConfigBlock]) -> None:
        for block, key in (each for each in self._unread_samples if each[0] in used):
            raise InputError(f"the sampled `{key}` of {block.label} has no place in the model")

    def _is_now(self, name: str, values: Floats) -> bool:
        block, key, position = self._slot(name)
        if block is None:
            return False
        return np.allclose(
            self.vector(block, key, default=np.nan)[:, position], values[:, None], rtol=1e-3
        )

    def _estimates(self) -> dict[str, Floats]:
        """By name, (run,)"""
        by_run = []
        for run in self.runs:
            reports = [report for (kind, _), report in run.items() if kind == "estimate_value"]
            columns = reports[0].columns() if reports else []
            names = reports[0].rows[0].words if reports else []
            by_run.append({name: own[-1] for name, own in zip(names, columns, strict=True)})
        shared = [name for name in by_run[0] if all(name in each for each in by_run)]
        return {name: np.array([each[name] for each in by_run]) for name in shared}

    def _untransformed(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        plain = {n: v for n, v in values.items() if not n.startswith("parameter_transformation[")}
        for block in self.config.of_kind("parameter_transformation"):
            keys, restore = TRANSFORMATIONS.get(block.type, ((), None))
            names = [f"parameter_transformation[{block.label}].{key}" for key in keys]
            if restore and all(name in values for name in names):
                restored = restore(*(values[name] for name in names))
                plain |= dict(zip(block.words("parameters"), restored, strict=False))
        return plain

    def _lay_over(self, values: Mapping[str, Floats]) -> list[str]:
        """Returns the names for which the configuration has no place."""
        unplaced, twins = [], {}
        for estimate in self.config.of_kind("estimate"):
            if "same" in estimate:
                twins[self._address(estimate.word("parameter"))] = estimate.words("same")
        for name, by_draw in self._untransformed(values).items():
            block, key, index = self._address(name)
            whole = [f"{twin}{{{index}}}" for twin in twins.get((block, key, ""), ()) if index]
            for each in (name, *twins.get((block, key, index), ()), *whole):
                if not self._set(each, by_draw):
                    unplaced.append(each)
        return unplaced

    def _set(self, name: str, by_draw: Floats) -> bool:
        block, key, position = self._slot(name)
        if block is None:
            return False
        size = len(self.categories.listed(block, "categories")) if key == "m" else None
        now = self.vector(block, key, size, default=np.nan)
        values = np.broadcast_to(now, (len(by_draw), now.shape[1])).copy()
        values[:, position] = by_draw[:, None]
        self._fitted[block, key] = values
        return values[:, position].size > 0

    def _address(self, name: str) -> tuple[ConfigBlock | None, str, str]:
        if not (parts := _NAME.fullmatch(name)):
            return None, name, ""
        kind, label, key, index = parts.groups("")
        return self.config.blocks.get((kind.lower(), label)), key.lower(), index

    def _slot(self, name: str) -> tuple[ConfigBlock | None, str, slice]:
        """The block, the key, and the places among its values."""
        block, key, index = self._address(name)
        if block is None or not index:
            return block, key, slice(None)
        if key == "m" and index in (names := self.categories.listed(block, "categories")):
            position = names.index(index)
        elif not (index.isdecimal() and len(index) < 9):
            position = -1
        elif key in (MULTIPLIERS, "ycs_values"):
            position = int(index) - self.years[0] + (self.lag(block) if key == "ycs_values" else 0)
            key = MULTIPLIERS
        elif "years" in block and index in block.words("years"):
            position = block.words("years").index(index)
        else:
            position = int(index) - 1
        return (block if position >= 0 else None), key, slice(position, position + 1)

    def _take_printed(self, block: ConfigBlock) -> None:
        """These reports hold what `estimate_value` leaves out, or gives in another form."""
        for report in self.reports(block)[:1]:
            if report.word("type") and report.word("type").lower() != block.type:
                raise block.error(
                    f"its type is {block.type}, but {report.word('type')} at {report.place}. This "
                    "output is not that of this configuration.",
                    "type",
                )
            keys = list(report.values) if block.kind == "selectivity" else PRINTED
            for key in (key for key in keys if key not in NOT_PARAMETERS):
                is_number = (
                    re.match(r"[-+.\d]", report.word(key)) and (block, key) not in self._varying
                )
                if is_number and (values := self.printed(block, key)) is not None:
                    self._fitted[block, MULTIPLIERS if key == "ycs_values" else key] = values

"""Study files: a stock, its OMs, the procedures to compare, and how to judge them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from mse.performance.definitions import DEFAULT_LIMIT
from mse.plan import Plan, as_procedure, make_plan
from mse.results import describe_plan
from mse.user_code import UserCode
from operating_models.errors import located, require_known
from operating_models.settings_file import NonNegative, Settings, Share, read_toml, validate
from operating_models.stock import Name, Stock
from operating_models.storage import bundled_stocks, check_format, load_stock
from procedures import Procedure

FORMAT_VERSION = 1


class ProcedureTable(Settings):
    """Its other keys are the procedure's settings."""

    model_config = ConfigDict(extra="allow")

    rule: str
    description: str = ""
    tuning_target: Share | None = None  # a depletion, to mark on figures


class StudyFile(Settings):
    format_version: int = FORMAT_VERSION
    title: str = ""
    stock: str
    operating_models: list[str] | None = None
    weights: dict[str, NonNegative] = {}
    replicates: int = 100
    seed: int = 1
    final_year: int | None = None
    deterministic: bool = False
    variables: list[str] | None = None
    data_lag: int | None = None
    tac_interval: int | None = None
    allow_unconverged: bool = False
    limit: Annotated[float, Field(gt=0, lt=1)] = DEFAULT_LIMIT
    focus: list[str] | None = None
    procedures: dict[Name, ProcedureTable]


@dataclass(frozen=True)
class Study:
    path: Path
    file: StudyFile
    plan: Plan
    sources: Mapping[str, str]  # of the user's Python files

    @property
    def stock(self) -> Stock:
        return self.plan.stock

    @property
    def procedures(self) -> Mapping[str, Procedure]:
        return self.plan.procedures

    def procedure(self, name: str) -> Procedure:
        with located(self.path):
            require_known(name, self.procedures, "procedure")
        return self.procedures[name]

    def resolved(self) -> dict[str, Any]:
        """The study file with every default filled in. `load_study` accepts it."""
        resolved = self.file.model_dump(mode="json", exclude_none=True) | describe_plan(self.plan)
        resolved["stock"] = self.file.stock
        for name, table in self.file.procedures.items():
            notes = table.model_dump(
                include=set(ProcedureTable.model_fields), exclude_defaults=True
            )
            resolved["procedures"][name] |= notes
        return resolved


def load_study(study: str | Path | Mapping[str, Any], **overrides: Any) -> Study:
    """Read and check a study file, or a mapping of the same form. `overrides` replace its keys."""
    path = Path("study") if isinstance(study, Mapping) else Path(study)
    with located(path):
        given = dict(study) if isinstance(study, Mapping) else read_toml(path)
        if isinstance(given.get("format_version"), int):
            check_format(given["format_version"], FORMAT_VERSION)
        file = validate(StudyFile, given | {k: v for k, v in overrides.items() if v is not None})
        code = UserCode(path.parent)
        procedures = {}
        for name, table in file.procedures.items():
            with located(f"procedures.{name}"):
                procedures[name] = _procedure(table, code)
        same_in_plan = {"operating_models", "replicates", "seed", "final_year", "variables"}
        same_in_plan |= {"deterministic", "data_lag", "tac_interval", "allow_unconverged"}
        plan = make_plan(
            _stock(file, path.parent), procedures, **file.model_dump(include=same_in_plan)
        )
        with located("focus"):
            for name in file.focus or ():
                require_known(name, [model.name for model in plan.models], "operating model")
        return Study(path, file, plan, code.sources)


def _stock(file: StudyFile, folder: Path) -> Stock:
    with located("stock"):
        stock = load_stock(file.stock if file.stock in bundled_stocks() else folder / file.stock)
    with located("weights"):
        return stock.with_weights(file.weights)


def _procedure(table: ProcedureTable, code: UserCode) -> Procedure:
    with located("rule"):
        rule = code.load(table.rule) if ":" in table.rule or ".py" in table.rule else table.rule
    return as_procedure({"rule": rule, **(table.model_extra or {})})

"""Importing a stock: tell what each path holds, import each OM, and gather the results."""

import gzip
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from operating_models.importing.at_age import reader as at_age
from operating_models.importing.at_age.settings import AtAgeSettings
from operating_models.importing.casal2 import reader as casal2
from operating_models.importing.indices import STAND_IN
from operating_models.importing.life_history import reader as life_history
from operating_models.importing.life_history.settings import LifeHistorySettings
from operating_models.importing.one_model import Imported, as_one_model, import_one
from operating_models.importing.settings import Choices, FitSettings, refuse_idle
from operating_models.importing.ss3 import reader as ss3
from operating_models.population.age_structured import structure_of
from operating_models.stock.fishery import Fishery
from operating_models.stock.header import FiledModel, Header
from operating_models.stock.management import describe_fishery, shared_records
from operating_models.stock.names import OmName, check_om_name
from operating_models.stock.stock import Stock
from operating_models.storage.conditioned import Conditioned, Conditioning
from operating_models.storage.folder import check_format
from operating_models.support.errors import InputError, listed, located, notify
from operating_models.support.files import beside
from operating_models.support.settings_file import Span, merged, read_toml, validate
from operating_models.support.version import __version__

FORMAT_VERSION = 1
MOST_SPAWNING_PER_MASS = 3  # above 1, as the stock is weighed at another time and by the fleets
MAX_FITS = 500
SOURCES = "assessment", "tables", "life_history"
SS3, CONFIG, OUTPUT, SAMPLES = "ss3", "configuration", "output", "samples"
OPENING_BYTES = 2**16
NOT_OUTPUTS = ".csl2", ".toml", ".nc", ".html", ".pdf", ".png", ".exe", ".dll"


class ImportHeader(Header):
    """What all of a stock's OMs share. Its other keys are the base settings."""

    format_version: int = FORMAT_VERSION
    """The format in which this file is written."""
    spawning_unit: str | None = None
    """The unit of spawning output, such as millions of eggs. By default, the assessment's own."""
    females_only: bool | None = None
    """Whether spawning biomass is that of the females alone. By default, as a report of Stock
    Synthesis shows, or the names of Casal2's categories. Other sources count both sexes."""
    fbar_ages: Span | None = None
    """The youngest and oldest of the ages over which the variable `f_bar` is the mean F. By default
    there is no mean F, unless a study gives them."""
    operating_models: dict[OmName, FiledModel] = {}
    """The OMs, by name, each with its changes to the base settings. By default there is one OM for
    each fit."""


class AssessmentFiles(NamedTuple):
    """A report of Stock Synthesis, or a configuration of Casal2 with what that printed."""

    path: Path
    output: Path | None = None
    samples: Path | None = None

    @property
    def name(self) -> str:
        stem = self.path.name.partition(".")[0]
        is_usual = stem.lower() in ("report", "config", "import")
        return (self.path.resolve().parent.name if is_usual else stem) or "base"


def import_stock(
    *paths: str | Path | Sequence[str | Path], accept_mismatch: bool = False, as_draws: bool = False
) -> Conditioning:
    """Turn assessments into operating models, and prove them by a replay.

    Args:
        *paths: Folders or reports of Stock Synthesis; a configuration of Casal2, its output and any
            MCMC samples; and at most one import file (.toml), which holds choices and may itself
            name an assessment, tables or a life history.
        accept_mismatch: Go on even if a replay misses its tolerance. Results then say so.
        as_draws: Take several fits as the draws of one OM, not as a reference set.

    Returns:
        A `Conditioning`, with the imported `stock`, its `estimates()` and each `table()`.

    Example:
        imported = mse.import_stock("config.csl2", "estimate.log")
        imported.table("replay_errors")
        mse.save_stock(imported.stock, "imported")
    """
    flat = [p for each in paths for p in ([each] if isinstance(each, str | Path) else each)]
    result = imported([Path(each) for each in flat], accept_mismatch, as_draws)
    for name, fit in result.fits.items():
        for remark in (*fit.notes, *fit.warnings):
            notify(f"{name}: {remark}")
    return result


def imported(paths: Sequence[Path], accept_mismatch: bool, as_draws: bool) -> Conditioning:
    files = [path for path in paths if path.suffix.lower() == ".toml"]
    if len(files) > 1 or not paths:
        raise InputError("give an assessment, and at most one import file (.toml)")
    others = [path for path in paths if path not in files]
    flags = {"accept_mismatch": accept_mismatch, "as_draws": as_draws}
    given = {name: True for name, is_set in flags.items() if is_set}
    if not files:
        return _stock(ImportHeader.model_validate(given), Path(), others, "")
    with located(files[0]):
        header = validate(ImportHeader, read_toml(files[0]) | given)
        check_format(header.format_version, FORMAT_VERSION)
        return _stock(header, files[0].parent, others, AssessmentFiles(files[0]).name)


def _stock(header: ImportHeader, folder: Path, paths: Sequence[Path], name: str) -> Conditioning:
    if len(header.operating_models) > MAX_FITS:
        raise InputError(f"more than the limit of {MAX_FITS} operating models")
    found: dict[str, tuple[Imported, Conditioned]] = {}
    for label, variant in (header.operating_models or {"": FiledModel()}).items():
        settings = merged(header.model_extra or {}, variant.model_extra or {})
        with located(f"operating model {label}" if label else None):
            for own, each in _models(settings, folder, paths, header.fbar_ages):
                om = check_om_name(f"{label}_{own}" if label and own else label or own or "base")
                if om in found:
                    raise InputError(f"two operating models would be named '{om}'")
                found[om] = each, _filed(each.conditioned(), om, variant, settings)
    models = {om: pair[0] for om, pair in found.items()}
    if not (name := header.name or name):
        name = AssessmentFiles(paths[0] / "config" if paths[0].is_dir() else paths[0]).name
    stock = Stock(name, _fishery(header, models), {}, header.title, header.caveats)
    for _, fit in found.values():
        stock = stock.with_model(fit.model)
        if header.fbar_ages and (structure := structure_of(fit.model)):
            with located(f"fbar_ages: {fit.model.name}"):
                structure.require_ages(header.fbar_ages)
    with located("management.reference_points"):
        stock._require_fitting_points()
    for om in header.management.focus:
        with located("management.focus"):
            stock[om]
    return Conditioning(
        stock, {om: replace(fit, model=stock[om]) for om, (_, fit) in found.items()}
    )


def _models(
    given: Mapping[str, Any], folder: Path, paths: Sequence[Path], fbar_ages: Span | None
) -> Iterator[tuple[str, Imported]]:
    """Each has a name of its own only if there are several."""
    if sum(name in given for name in SOURCES) + bool(paths) != 1:
        raise InputError(
            "give one source: paths on the command line, or else `assessment`, [tables] or "
            "[life_history] in the import file"
        )
    read: Any
    for source, kind, read in (
        ("tables", AtAgeSettings, at_age.read),
        ("life_history", LifeHistorySettings, partial(life_history.read, fbar_ages=fbar_ages)),
    ):
        if source in given:
            own: Any = validate(kind, given)
            choices = Choices()
            yield "", import_one(read(own, folder, choices), own, choices)
            return
    settings = validate(FitSettings, given)
    named = [settings.assessment] if isinstance(settings.assessment, str) else settings.assessment
    fits = _fits_among(paths or [beside(folder, each) for each in named])
    if not 0 < len(fits) <= MAX_FITS:
        raise InputError(f"assessment: give from 1 to {MAX_FITS} fits")
    if len(fits) == 1:
        refuse_idle("as_draws", settings.as_draws or None, "there is only one fit")
    models = [_import_fit(fit, settings) for fit in fits]
    if settings.as_draws or len(fits) == 1:
        yield "", as_one_model(models) if settings.as_draws else models[0]
        return
    counts = Counter(fit.name for fit in fits)
    for n, (fit, model) in enumerate(zip(fits, models, strict=True), start=1):
        yield fit.name if counts[fit.name] == 1 else f"{fit.name}_{n}", model


def _import_fit(fit: AssessmentFiles, settings: FitSettings) -> Imported:
    choices = Choices()
    if not fit.samples:
        refuse_idle("draws.burn_in", settings.draws.burn_in, "there is no file of MCMC samples")
    if fit.output:
        assessment = casal2.read(fit.path, fit.output, fit.samples, settings.draws, choices)
    else:
        refuse_idle("draws.keep", settings.draws.keep, "a report is one estimate")
        assessment = ss3.read(fit.path)
    with located(fit.output or fit.path):
        return import_one(assessment, settings, choices)


def _filed(
    fit: Conditioned, name: str, variant: FiledModel, settings: Mapping[str, Any]
) -> Conditioned:
    provenance = {"package_version": __version__, "settings": settings}
    model = replace(
        fit.model,
        name=name,
        description=variant.description or fit.model.description,
        role=variant.role,
        weight=variant.weight,
        provenance={**fit.model_with_estimates().provenance, **provenance},
    )
    return replace(fit, model=model)


def _fishery(header: ImportHeader, models: Mapping[str, Imported]) -> Fishery:
    first, management = next(iter(models.values())), header.management
    assessment = first.assessment
    for name, each in models.items():
        for unit in ("mass_unit", "spawning_unit"):
            if getattr(each.assessment, unit) != getattr(assessment, unit):
                raise InputError(f"operating model {name}: every OM must have the same {unit}")
    if "mass_unit" in management.model_fields_set and management.mass_unit != assessment.mass_unit:
        raise InputError(f"management.mass_unit: the assessment is in {assessment.mass_unit}")
    is_assumed = STAND_IN in first.records.indices
    records = {name: each.records for name, each in models.items()}
    assumed = {*assessment.assumed, *(["cpue"] if is_assumed else [])}
    if len({bool(each.assessment.simulated_from) for each in models.values()}) > 1:
        raise InputError("either every operating model has a simulated past, or none has")
    # Each OM has its own past for these, and the stock's record is the first's.
    alike = {
        s: first.records.observed[s] for s in assumed if s == "cpue" or assessment.simulated_from
    }
    records = {n: own._replace(observed={**own.observed, **alike}) for n, own in records.items()}
    if assessment.simulated_from and assessment.last_year not in management.agreed_tac:
        assumed.add("tac")
    shared = shared_records(records)
    if first.model.population.tac_limits == "dead_mass":
        last = {assessment.last_year: float(first.model.history.series["removals"][-1])}
        if last.keys() - management.agreed_tac.keys():
            notify(f"The last TAC is taken as the dead catch of {assessment.last_year}.")
        management = management.model_copy(update={"agreed_tac": last | management.agreed_tac})
    spawning = header.spawning_unit or assessment.spawning_unit
    if header.spawning_unit:
        with located("spawning_unit"):
            _check_stated_unit(header.spawning_unit, first)
    own = {
        "mass_unit": assessment.mass_unit,
        "spawning_unit": None if spawning == assessment.mass_unit else spawning,
        "spawners": _spawners(header, models),
        "assumed": tuple(sorted(assumed)),
        "fbar_ages": header.fbar_ages,
    }
    return describe_fishery(management, *shared).model_copy(update=own)


def _check_stated_unit(unit: str, imported: Imported) -> None:
    assessment, model = imported.assessment, imported.model
    if not assessment.spawning_unit and unit != assessment.mass_unit:
        notify(
            f"The assessment's spawning biomass is in {assessment.mass_unit}. It is now labelled "
            f"'{unit}', but nothing is converted."
        )
    if assessment.spawning_unit and unit == assessment.mass_unit:
        # By (draw, group, age), each fish at the most that any fleet finds it to weigh.
        mass = reduce(np.maximum, (gear.mass[:, 0] for gear in model.population.gears))
        whole_stock = np.median((model.population.numbers * mass).sum(axis=(1, 2)))
        output = np.median(model.history.spawning_biomass[:, -1])
        if output > MOST_SPAWNING_PER_MASS * whole_stock:
            raise InputError(
                f"spawning output cannot be in {unit}. It ends at {output:,.6g}, but the whole "
                f"stock weighs only about {whole_stock:,.3g} {unit}."
            )


def _spawners(header: ImportHeader, models: Mapping[str, Imported]) -> str | None:
    females_only = [each.assessment.females_only for each in models.values()]
    if header.females_only is not None:
        females_only = [header.females_only]
    if not any(females_only):
        return None
    return "females" if all(females_only) else "females in some OMs"


def _fits_among(paths: Sequence[Path]) -> list[AssessmentFiles]:
    """Each output or file of samples goes with the configuration before it, or the only one."""
    found = [pair for path in paths for pair in _files_of(path)]
    if sum(kind == CONFIG for kind, _ in found) == 1:
        found.sort(key=lambda pair: (pair[0] != SS3, pair[0] != CONFIG))
    fits: list[AssessmentFiles] = []
    configurations = [path for kind, path in found if kind == CONFIG]
    for kind, path in found:
        if kind in (SS3, CONFIG):
            fits.append(AssessmentFiles(path))
        elif not fits or fits[-1].path not in configurations:
            raise InputError(f"{path}: give Casal2's config.csl2 too, before its {kind}")
        elif getattr(fits[-1], kind):
            raise InputError(f"{path}: {fits[-1].path} has its {kind} already")
        else:
            fits[-1] = fits[-1]._replace(**{kind: path})
    for n, fit in enumerate(fits):
        if fit.path in configurations and not fit.output:
            fits[n] = fit._replace(output=_output_beside(fit))
    for fit, count in Counter(fits).items():
        if count > 1:
            raise InputError(f"{fit.path}: it is given twice")
    return fits


def _files_of(path: Path) -> list[tuple[str, Path]]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.is_dir():
        files = {each.name.lower(): each for each in sorted(path.iterdir()) if each.is_file()}
        for name, kind in (("report.sso", SS3), ("report.sso.gz", SS3), ("config.csl2", CONFIG)):
            if name in files:
                return [(kind, files[name])]
        raise InputError(f"{path}: this folder has neither a Report.sso nor a config.csl2")
    if not (kind := _kind(path)):
        raise InputError(
            f"{path}: this is not a Report.sso of Stock Synthesis 3.2 or later, nor a "
            "configuration, output or MCMC sample of Casal2, nor an import file (.toml)"
        )
    return [(kind, path)]


def _output_beside(fit: AssessmentFiles) -> Path:
    configuration = fit.path
    files = sorted(configuration.parent.iterdir())
    kinds = {p: _kind(p) for p in files if p.is_file() and p.suffix.lower() not in NOT_OUTPUTS}
    outputs = [path for path, kind in kinds.items() if kind == OUTPUT]
    if len(outputs) != 1:
        there = f"There are {listed(p.name for p in outputs)}" if outputs else "None is"
        raise InputError(
            f"{configuration}: name the file of text that `casal2 -e` printed. {there} beside it."
        )
    for path in (path for path, kind in kinds.items() if kind == SAMPLES and not fit.samples):
        notify(f"{path} is not used. To take its MCMC samples as draws, name it too.")
    return outputs[0]


def _kind(path: Path) -> str:
    if path.suffix.lower() == ".csl2":
        return CONFIG
    try:
        with path.open("rb") as file:
            opening = file.read(OPENING_BYTES)
        if opening.startswith(b"\x1f\x8b"):
            with gzip.open(path) as packed:
                opening = packed.read(OPENING_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    text = opening.replace(b"\0", b"").decode("latin-1").replace("\r", "\n").lstrip("ï»¿ÿþ \n")
    if re.match(r"(#|SS-|Version_)?V?3\.\d\d", text) or path.name.lower().startswith("report.sso"):
        return SS3
    if re.search(r"(?m)^\*mcmc_sample\[", text):
        return SAMPLES
    if text.startswith("Casal2") or re.search(r"(?m)^\*(?!mcmc|mpd)\w+\[.*\]\s*$", text):
        return OUTPUT
    return CONFIG if re.search(r"(?mi)^\s*(@model|!include)\b", text) else ""

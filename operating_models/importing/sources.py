"""Telling what each path is by what it holds, and which paths make one fit."""

import gzip
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from operating_models.support.errors import InputError, listed, notify

SS3, CONFIG, OUTPUT, SAMPLES = "ss3", "configuration", "output", "samples"
OPENING_BYTES = 2**16
NOT_OUTPUTS = ".csl2", ".toml", ".nc", ".html", ".pdf", ".png", ".exe", ".dll"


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


def fits_among(paths: Sequence[Path]) -> list[AssessmentFiles]:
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
    fits = [
        fit._replace(output=_output_beside(fit))
        if fit.path in configurations and not fit.output
        else fit
        for fit in fits
    ]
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

"""An output folder: one writer at a time, nothing lost, and never a mix of two runs' files.

A hidden record lists what each command wrote there, with checksums. Only a file that matches its
entry is ever deleted or replaced. Any other that is in the way is set aside.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from operating_models.support.errors import InputError, listed, notify
from operating_models.support.files import (
    HeldOpen,
    dated_folder,
    flush_to_disk,
    move,
    require_replaceable,
    set_aside,
    write_text,
)

FORMAT_VERSION = 2
CHECKED_BYTES = 32 * 2**20  # a cube may be huge, and its start and size identify it
# The names that each command can write. A record that lists any other is not believed.
OUTPUTS = {
    "run": r"results\.nc|(statistics|monte_carlo_errors|trajectories|stress)\.csv|report\.html"
    r"|tables\.xlsx|figures/((zeh|worms|indicators)_[\w-]+|stress)\.(png|pdf)",
    "stress": r"stress\.(csv|png|pdf)",
    "condition": r"stock\.json|[\w-]+\.nc|(estimates|replay)\.csv|report\.html"
    r"|figures/comparison\.(png|pdf)",
    "search": r"search(_checks)?\.csv|front\.(png|pdf)",
    "standardise": r"index\.csv|standardisation\.(png|pdf)",
}
Names = Callable[[str], bool]


def _none(name: str) -> bool:
    return False


def checksum(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return f"{path.stat().st_size}:{hashlib.sha256(file.read(CHECKED_BYTES)).hexdigest()}"


class Folder:
    def __init__(self, path: Path, job: str) -> None:
        self.path, self.unfinished, self._job = path, path / ".unfinished", job
        self._record = path / f".{job}-outputs.json"  # so one command never clears another's
        self._resumable = job == "run"

    @classmethod
    @contextmanager
    def locked(cls, path: Path, job: str = "run") -> Iterator["Folder"]:
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(path / ".lock", timeout=0)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{path}: another run is writing to this folder. Wait, or choose another --out."
            ) from None
        except OSError as error:
            cause = "this is a file" if path.is_file() else error.strerror
            raise InputError(f"{path}: cannot be used as the output folder: {cause}") from None
        folder = cls(path, job)
        try:
            if not folder._resumable:  # better to say so before the work than after it
                require_replaceable(path / name for name in folder._recorded())
            yield folder
        finally:
            with suppress(OSError):
                folder.unfinished.rmdir()
            lock.release()

    @contextmanager
    def staging(
        self, also: Mapping[str, Path] = {}, keep: Names = _none, archive: Names = _none
    ) -> Iterator[Path]:
        """A scratch folder whose files replace the earlier outputs, if the block finishes.

        `also` names new files that lie elsewhere. Of the earlier outputs, `keep` picks those that
        stay unless replaced, and `archive` those that are set aside instead of deleted.
        """
        stage = self.unfinished / "stage"
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir(parents=True)
        try:
            yield stage
            files = (path for path in sorted(stage.rglob("*")) if path.is_file())
            new = {path.relative_to(stage).as_posix(): path for path in files} | dict(also)
            try:
                self._publish(new, keep, archive)
            except HeldOpen as error:
                if self._resumable:
                    raise
                waiting = stage.rename(dated_folder(self.path, "new"))
                raise HeldOpen(
                    error.filename,
                    f"move the new files from {waiting} into its folder, or run the command again",
                ) from None
        except OSError as error:
            if error.filename and Path(error.filename).resolve().is_relative_to(stage.resolve()):
                name = Path(error.filename).resolve().relative_to(stage.resolve())
                error.filename = str(self.path / name)  # the scratch folder is about to go
            raise
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _publish(self, new: Mapping[str, Path], keep: Names, archive: Names) -> None:
        recorded = self._recorded()
        stale = [name for name in recorded if name not in new and not keep(name)]
        old = [name for name in (*new, *stale) if (self.path / name).exists()]
        require_replaceable(self.path / name for name in old)

        written = {name: [checksum(source)] for name, source in new.items()}
        either = {n: recorded.get(n, []) + written.get(n, []) for n in (*recorded, *written)}
        foreign = [name for name in old if checksum(self.path / name) not in either[name]]
        archived = [name for name in old if archive(name) and name not in foreign]
        for source in new.values():
            flush_to_disk(source)
        self._remember(either)  # true wherever the moves below may be cut short
        if foreign or archived:
            place = set_aside(self.path, foreign + archived)
            if foreign:
                notify(f"Set aside in {place}, as they may be your own work: {listed(foreign)}.")
            if archived:
                notify(f"Earlier files were set aside in {place}: {listed(archived)}.")
        for name, source in new.items():
            (self.path / name).parent.mkdir(exist_ok=True)
            move(source, self.path / name)
        for name in stale:
            (self.path / name).unlink(missing_ok=True)
        with suppress(OSError):
            (self.path / "figures").rmdir()
        self._remember({n: sums for n, sums in recorded.items() if n not in stale} | written)

    def _recorded(self) -> dict[str, list[str]]:
        """The checksums that each of our files may have. Format 1 kept names alone."""
        try:
            files = json.loads(self._record.read_text(encoding="utf-8"))["files"]
            return {
                name: list(files[name]) if isinstance(files, dict) else []
                for name in files
                if re.fullmatch(OUTPUTS[self._job], name)
            }
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def _remember(self, files: Mapping[str, list[str]]) -> None:
        write_text(self._record, json.dumps({"format_version": FORMAT_VERSION, "files": files}))

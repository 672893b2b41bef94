"""An output folder: one writer at a time, and never a mix of two runs' files."""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from operating_models.errors import InputError
from operating_models.files import flush_to_disk, write_text

FORMAT_VERSION = 1


class Folder:
    def __init__(self, path: Path, job: str) -> None:
        self.path, self.unfinished = path, path / ".unfinished"
        self._record = path / f".{job}-outputs.json"  # so one command never clears another's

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
            yield folder
        finally:
            with suppress(OSError):
                folder.unfinished.rmdir()
            lock.release()

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A scratch folder whose files move into place only if the block finishes."""
        stage = self.unfinished / "stage"
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir(parents=True)
        try:
            yield stage
            names = [path.relative_to(stage) for path in stage.rglob("*") if path.is_file()]
            self._remember({*self._ours(), *(name.as_posix() for name in names)})
            for name in names:
                flush_to_disk(stage / name)
                (self.path / name).parent.mkdir(exist_ok=True)
                (stage / name).replace(self.path / name)
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def clear_outputs(self) -> None:
        """Remove the tables and figures of results that are being replaced, and nothing else."""
        for name in self._ours():
            path = self.path / name
            if self.path.resolve() in path.resolve().parents:
                path.unlink(missing_ok=True)
                if path.parent != self.path:
                    with suppress(OSError):
                        path.parent.rmdir()
        self._record.unlink(missing_ok=True)

    def _ours(self) -> list[str]:
        try:
            return json.loads(self._record.read_text(encoding="utf-8"))["files"]
        except (OSError, ValueError, KeyError):
            return []

    def _remember(self, names: Iterable[str]) -> None:
        write_text(
            self._record, json.dumps({"format_version": FORMAT_VERSION, "files": sorted(names)})
        )

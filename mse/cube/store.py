"""Writing the cube block by block, with a journal from which a broken run can resume.

The file's whole layout is written first. After that only numbers change, in place, so a run that
is killed leaves a file that still opens. The journal lists a block only once it is on the disk.
"""

import errno
import json
import os
import re
import shutil
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.differences import changes
from mse.cube.evaluation import earliest_failures
from mse.cube.models import variable_attributes
from mse.cube.netcdf import LIBRARY_LOCK, engine_for, open_file, opened, write_layout
from mse.cube.results import FORMAT_VERSION, count_fallbacks, dimensions_of, marks_of, to_json
from mse.engine.blocks import Outcome
from mse.engine.failures import Controlled, Failure, Fallback, Incidents
from mse.engine.plan import Plan
from operating_models.support.errors import InputError
from operating_models.support.files import cannot_write, flush_to_disk, write_text

CHECKPOINT_SECONDS = 1.0
SPARE_BYTES = 2_000_000


def free_bytes(folder: Path) -> int:
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    return shutil.disk_usage(existing).free


def require_space(folder: Path, plan: Plan, reclaimable: int = 0) -> None:
    free = free_bytes(folder) + reclaimable
    if plan.bytes + SPARE_BYTES > free:
        advice = "Free some space, or write to another disk."
        if free > SPARE_BYTES:
            advice = "Keep fewer `variables`, or run fewer replicates."
        raise InputError(
            f"{folder}: the results would take {plan.describe_size()}, but the disk has "
            f"{free / 1e9:,.2f} GB free. {advice}"
        )


@contextmanager
def disk_errors(path: Path) -> Iterator[None]:
    """The HDF5 library's own account of a full disk runs to several lines."""
    try:
        yield
    except (RuntimeError, OSError) as error:
        # Some of its errors hold the system's code only in their text.
        quoted = re.search(r"errno = (\d+)", str(error))
        code = int(quoted[1]) if quoted else getattr(error, "errno", None)
        raise cannot_write(path, code or errno.EIO) from None


class Store:
    """An unfinished cube in `folder`."""

    def __init__(self, folder: Path, fingerprint: Mapping[str, str]) -> None:
        self.path, self._journal = folder / "results.partial", folder / "journal.json"
        self.fingerprint = dict(fingerprint)
        self.done: set[str] = set()
        self.incidents = Incidents()
        self._lock = threading.Lock()  # over the file and the list of what is in it

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def resume(self, attributes: Mapping[str, str]) -> bool:
        """Take up the journal, if there is one, refusing if it is of another run.

        The `attributes` that the cube would have now serve only to say what has changed.
        """
        if not (self._journal.exists() and self.path.exists()):
            return False
        try:
            journal = json.loads(self._journal.read_text(encoding="utf-8"))
            earlier, done = dict(journal["fingerprint"]), set(journal["done"])
            failures = [Failure(*each) for each in journal["failures"]]
            fallbacks = [Fallback(*each) for each in journal["fallbacks"]]
            controls = [Controlled(*each) for each in journal.get("controls", ())]
            incidents = Incidents(failures, fallbacks, controls)
            with opened(self.path, "r") as file:
                then = {name: file.getncattr(name) for name in file.ncattrs()}
        except (OSError, RuntimeError, ValueError, KeyError, TypeError):
            return False
        if changed := [part for part, sha in self.fingerprint.items() if earlier.get(part) != sha]:
            raise InputError(
                f"{self.path.parents[1]}: cannot resume, because "
                f"{' and '.join(changes(changed, then, attributes))} since the run began. "
                "Undo that, or run without --resume to start again."
            )
        self.done, self.incidents = done, incidents
        return True

    def create(self, plan: Plan, skeleton: xr.Dataset) -> None:
        """Lay out the file: `skeleton` with room for the plan's variables."""
        self._journal.unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)
        self.path.parent.mkdir(exist_ok=True)
        skeleton = skeleton.copy()
        del skeleton.attrs["failures"]
        attributes = {name: variable_attributes(name, plan.fishery) for name in plan.variables}
        with disk_errors(self.path):
            reserve(self.path, plan.bytes + SPARE_BYTES // 2)  # fail here, not inside the library
            write_layout(self.path, skeleton, dimensions_of, attributes)
        reserve(self.path, self.path.stat().st_size)
        self._save_journal(set(), Incidents())

    @contextmanager
    def writing(self) -> Iterator[None]:
        """While this is open, `write` takes blocks and `checkpoint` makes them safe."""
        with LIBRARY_LOCK, disk_errors(self.path):
            self._file: Any = open_file(self.path, "a")
        self._last_checkpoint, self._saver = time.monotonic(), ThreadPoolExecutor(1)
        self._saving = self._saver.submit(lambda: None)
        try:
            yield
        finally:
            try:
                self.checkpoint(force=True)
            finally:
                self._saver.shutdown()
                with self._lock, LIBRARY_LOCK, disk_errors(self.path):
                    file, self._file = self._file, None
                    file.close()

    def write(self, outcome: Outcome) -> None:
        for name, values in outcome.values.items():
            in_file_order = np.ascontiguousarray(values)
            with self._lock, LIBRARY_LOCK, disk_errors(self.path):
                if self._file is None:  # the run was interrupted while this thread worked
                    return
                self._file[name][outcome.block.where] = in_file_order
        with self._lock, LIBRARY_LOCK, disk_errors(self.path):
            if self._file is None:
                return
            for name, values in outcome.summary.items():
                if values.size:
                    self._file[name][outcome.block.procedures.start] = values
            self.done.add(str(outcome.block))
            self.incidents += outcome.incidents

    def checkpoint(self, force: bool = False) -> None:
        """Unless it is forced, the run goes on while the disk catches up."""
        is_due = time.monotonic() - self._last_checkpoint > CHECKPOINT_SECONDS
        if force or (is_due and self._saving.done()):
            self._saving.result()
            with self._lock, LIBRARY_LOCK, disk_errors(self.path):
                self._file.sync()
                done, incidents = set(self.done), self.incidents
            self._saving = self._saver.submit(self._save_journal, done, incidents)
            self._last_checkpoint = time.monotonic()
        if force:
            self._saving.result()

    def finish(self, plan: Plan) -> None:
        """Blank what failed, and mark the cube as whole."""
        failures = earliest_failures(plan, self.incidents.failures)
        with disk_errors(self.path), opened(self.path, "a") as file:
            for pair in failures:
                for name in plan.variables:
                    file[name][pair] = np.nan
            file["fallbacks"][:] = count_fallbacks(plan, self.incidents.fallbacks).to_numpy()
            if self.incidents.controls:
                for name, value in marks_of(plan, self.incidents).items():
                    file.setncattr(name, value)
            file.setncattr("failures", to_json(list(failures.values())))

    def add(self, extras: xr.Dataset) -> None:
        append(self.path, extras)

    def forget(self) -> None:
        """The cube has been moved into place, so there is nothing left to resume."""
        self._journal.unlink()

    def _save_journal(self, done: set[str], incidents: Incidents) -> None:
        flush_to_disk(self.path)
        journal = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.fingerprint,
            "done": sorted(done),
            "failures": incidents.failures,
            "fallbacks": incidents.fallbacks,
            "controls": incidents.controls,
        }
        write_text(self._journal, to_json(journal))


def append(path: Path, extras: xr.Dataset) -> None:
    if extras.data_vars or extras.attrs:
        # Fail here, not inside the library.
        if extras.nbytes + SPARE_BYTES // 20 > free_bytes(path.parent):
            raise cannot_write(path, errno.ENOSPC)
        with disk_errors(path):
            extras.to_netcdf(path, mode="a", engine=engine_for(path))


def reserve(path: Path, size: int) -> None:
    """Claim disk space now, where the system allows, so that it cannot run out midway."""
    with path.open("ab") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                file.truncate(0)
                raise cannot_write(path, error.errno or errno.EIO) from None

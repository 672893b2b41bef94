"""Loading a user's rules, statistics and models from the Python files that a study names."""

import sys
import traceback
import types
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from operating_models.support.errors import OUR_PACKAGES, InputError, suggest
from operating_models.support.files import beside, read_text
from procedures.runtime.interrupts import heeding_interrupts


class UserCode:
    """The files next to one study. Each is run once, and may import its neighbours."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.sources: dict[str, str] = {}
        self._modules: dict[Path, types.ModuleType] = {}

    def load(self, reference: str) -> Any:
        """The callable that `file.py:name` refers to."""
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py") or not name:
            raise InputError(f"'{reference}' must have the form \"file.py:name\"")
        path = beside(self.folder, file)
        if path not in self._modules:
            self.sources[file] = read_text(path)
            self._modules[path] = self._run(path, self.sources[file])
        defined = {k: v for k, v in vars(self._modules[path]).items() if callable(v)}
        if name not in defined:
            raise InputError(f"{path} defines no function '{name}'. {suggest(name, defined)}")
        return defined[name]

    def _run(self, path: Path, source: str) -> types.ModuleType:
        # A private name, so that a file called procedures.py cannot be mistaken for our package.
        module = types.ModuleType(f"_user_{uuid.uuid4().hex}")
        module.__file__ = str(path)
        try:
            with self._neighbours_importable(path.resolve().parent, module), heeding_interrupts():
                exec(compile(source, str(path), "exec"), vars(module))
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            line = lines[-1] if lines else getattr(error, "lineno", "?")
            cause = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
            raise InputError(f"{path}: line {line}: {cause}{_clash(path, error)}") from None
        return module

    @contextmanager
    def _neighbours_importable(self, folder: Path, module: types.ModuleType) -> Iterator[None]:
        """Afterwards Python forgets these modules, so that another study's cannot be confused
        with them, and so that they travel to a cluster's workers by value."""
        before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
        sys.path.append(str(folder))
        sys.modules[module.__name__], sys.dont_write_bytecode = module, True
        try:
            yield
        finally:
            sys.path.pop(len(sys.path) - 1 - sys.path[::-1].index(str(folder)))
            sys.path_importer_cache.pop(str(folder), None)
            sys.dont_write_bytecode = wrote_bytecode
            del sys.modules[module.__name__]
            for name in set(sys.modules) - before:
                top = name.partition(".")[0]
                file = Path(getattr(sys.modules[name], "__file__", None) or "")
                is_neighbour = file == folder / f"{top}.py" or folder / top in file.parents
                if is_neighbour and top not in OUR_PACKAGES:
                    del sys.modules[name]
                    if file.suffix == ".py":
                        self.sources[file.relative_to(folder).as_posix()] = read_text(file)


def _clash(path: Path, error: BaseException) -> str:
    for name in OUR_PACKAGES:
        if path.with_name(f"{name}.py").exists() and f"'{name}'" in str(error):
            return (
                f". Your {name}.py clashes with the package '{name}' of toothfish-mse, which an "
                f"import finds first. Rename it, say to my_{name}.py."
            )
    return ""

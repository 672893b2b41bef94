"""A cache of machine code that is never stale, and is rebuilt if it is damaged.

Numba's own follows only the file that defines a function, and trusts whatever it finds on disk.
This one leans on Numba's private classes.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


class _CheckedFiles(IndexDataCacheFile):
    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling damaged bytes can raise anything
            return {}

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        super().save(key, (self._source_stamp, hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        try:
            stamp, checksum, content = super().load(key)
            sound = stamp == self._source_stamp and checksum == hashlib.sha256(content).digest()
            return pickle.loads(content) if sound else None
        except Exception:
            return None


class SourceCache(FunctionCache):
    """Holds `function`'s machine code for as long as no file among `sources` changes."""

    def __init__(self, function: Callable[..., Any], sources: Iterable[Path]) -> None:
        super().__init__(function)
        for name in ("_cache_file", "_guard_against_spurious_io_errors", "_load_overload"):
            getattr(self, name)  # fail now, while the ordinary cache can still take over
        stamp = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own would first import all that it needs for compiling."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only another compilation
            super().save_overload(signature, compiled)

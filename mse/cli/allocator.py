"""Asks the C library to keep freed memory for reuse.

Every block allocates and frees the same arrays. By default glibc hands them back to the system each
time, and taking them again costs as much as simulating. Other systems are left as they are.
This holds for the whole process, so only the command line, which owns its process, asks.
"""

import ctypes
import sys

MB = 2**20
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # from malloc.h


def keep_freed_memory() -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 * MB)
        mallopt(_TOP_PAD, 128 * MB)
        mallopt(_TRIM_THRESHOLD, 384 * MB)

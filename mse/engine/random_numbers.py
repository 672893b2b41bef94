"""Named streams of random numbers, common to all procedures and operating models.

A number depends only on the seed, the stream's name, the replicate and its position in the stream.
It never depends on how many replicates or years are run, or on how the work is divided.
"""

import math
import zlib
from collections.abc import Iterator

import numpy as np

from operating_models.support.arrays import Floats
from operating_models.support.settings_file import as_whole

REPLICATES_PER_GENERATOR = 128  # changing this changes every result


class Streams:
    """The random numbers of `replicates` consecutive replicates, starting at `first`."""

    def __init__(self, seed: int, first: int, replicates: int, deterministic: bool = False) -> None:
        self.seed, self.first = seed, first
        self.replicates, self.deterministic = replicates, deterministic
        self._normal: dict[tuple[str, int], Floats] = {}
        self._uniform: dict[tuple[str, int], Floats] = {}

    def normal(self, stream: str, count: int) -> Floats:
        count = as_whole(count) or count  # a user's OM may give it as a float
        if (stream, count) not in self._normal:
            self._normal[stream, count] = self.draw(stream, count)
        return self._normal[stream, count]

    def uniform(self, stream: str, count: int) -> Floats:
        count = as_whole(count) or count
        if (stream, count) not in self._uniform:
            from scipy.special import ndtr  # slow to import, and most runs do without

            self._uniform[stream, count] = ndtr(self.normal(stream, count))
        return self._uniform[stream, count]

    def draw(self, stream: str, count: int) -> Floats:
        """Like `normal`, for numbers that are not worth keeping."""
        if self.deterministic:
            return np.zeros((count, self.replicates))
        parts = [
            generator.standard_normal((count, REPLICATES_PER_GENERATOR))[:, used]
            for generator, used in self._generators(stream)
        ]
        return np.ascontiguousarray(np.hstack(parts))

    def points(self, stream: str, count: int) -> Iterator[tuple[int, np.ndarray]]:
        done = 0
        for generator, used in self._generators(stream):
            yield done, generator.random((used.stop, count), np.float32)[used]
            done += used.stop - used.start

    def _generators(self, stream: str) -> Iterator[tuple[np.random.Generator, slice]]:
        """Each with those of its replicates that are among ours."""
        size, name = REPLICATES_PER_GENERATOR, zlib.crc32(stream.encode())
        end = self.first + self.replicates
        for group in range(self.first // size, math.ceil(end / size)):
            sequence = np.random.SeedSequence(self.seed, spawn_key=(name, group))
            used = slice(max(self.first - group * size, 0), min(end - group * size, size))
            yield np.random.Generator(np.random.PCG64(sequence)), used


def fresh_seed(seed: int, number: int = 0) -> int:
    """A seed for confirming a result, unrelated to `seed` and to any that a person would type."""
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(b"fresh"), number))
    return int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(11))

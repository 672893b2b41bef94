"""Counting sampled fish into bins."""

import numpy as np

from operating_models.population.kernel.machine_code import compiled
from operating_models.support.arrays import Floats, Integers


@compiled
def overdisperse(points: Floats, chances: Floats, concentration: float) -> None:
    """Pólya's urn (Blackwell and MacQueen 1973): some fish are copies of an earlier one.

    Both arrays are uniform (replicate, fish). Counts of the points are then Dirichlet-multinomial.
    """
    for replicate in range(len(points)):
        for fish in range(points.shape[1]):
            earlier = chances[replicate, fish] * (concentration + fish)
            if earlier < fish:
                points[replicate, fish] = points[replicate, int(earlier)]


@compiled
def sort_into_buckets(points: Floats, ordered: Floats, below: Integers) -> None:
    """Put each replicate's points in the order of their buckets, which cut 0 to 1 evenly.

    `below` (replicate, bucket) gets the number of points before each bucket, and has 3 to spare.
    `ordered` has 2 to spare, which no edge can reach.
    """
    buckets = np.float64(below.shape[1] - 3)
    for replicate in range(len(points)):
        own, before, in_order = points[replicate], below[replicate], ordered[replicate]
        before[:], in_order[-2:] = 0, 2
        for point in own:
            before[np.uint64(np.int64(point * buckets) + 2)] += 1
        so_far = 0
        for bucket in range(len(before)):
            so_far += before[bucket]
            before[bucket] = so_far
        for point in own:
            slot = np.uint64(np.int64(point * buckets) + 1)
            in_order[before[slot]] = point
            before[slot] += 1


@compiled
def count_fish(ordered: Floats, below: Integers, expected: Floats, counts: Floats) -> None:
    """Fill `counts` (row, bin) from `expected` (bin, row). Rows run OM by OM.

    Each fish is a uniform point, which falls in some bin's part of 0 to 1. All OMs and procedures
    share the points. Indices are unsigned, which spares Numba a test of each for its sign.
    """
    replicates, buckets, bins = len(ordered), np.float64(below.shape[1] - 3), len(expected)
    one, two = np.uint64(1), np.uint64(2)
    for replicate in range(replicates):
        points, before = ordered[replicate], below[replicate]
        for row in range(replicate, len(counts), replicates):
            total, own = 0.0, counts[row]
            for each in range(bins):
                total += max(expected[each, row], 0.0)
                own[each] = total
            if not 1e-300 < total < np.inf:
                own[:] = np.nan
                continue
            counted, scale = 0, (1 + 1e-15) / total
            for each in range(bins):
                edge = own[each] * scale
                bucket = np.uint64(np.int64(edge * buckets))
                first = np.uint64(before[bucket])
                so_far = np.int64(first) + (points[first] < edge) + (points[first + one] < edge)
                if before[bucket + one] > first + two:  # which is rare
                    for fish in range(np.int64(first) + 2, np.int64(before[bucket + one])):
                        so_far += points[fish] < edge
                own[each], counted = so_far - counted, so_far

"""Casal2's samples of ages, for rules to see as the real past."""

import numpy as np

from operating_models.importing.casal2.config import ConfigBlock, Configuration
from operating_models.sample_design import RealSample
from operating_models.support.errors import InputError, listed

BY_AGE = "process_removals_by_age", "proportions_at_age"
BY_LENGTH = "process_removals_by_length", "proportions_at_length"


def real_samples(config: Configuration) -> tuple[dict[str, RealSample], list[str]]:
    """By the label of each observation, and a note on those that are not kept."""
    samples, others = {}, []
    for block in config.of_kind("observation"):
        if block.type in (*BY_AGE, *BY_LENGTH):
            try:
                samples[block.label] = _of_ages(block)
            except InputError:  # the import stands without it
                others.append(block.label)
    note = (
        f"The samples of {listed(others, len(others))} are not kept. Only multinomial samples of "
        "ages with a plus group are, so give a study any other as `data`."
    )
    return samples, [note] if others else []


def _of_ages(block: ConfigBlock) -> RealSample:
    """The proportions of all its categories together, times each year's sample size."""
    is_multinomial = block.word("likelihood", "").lower() == "multinomial"
    if block.type not in BY_AGE or not (is_multinomial and block.is_true("plus_group", True)):
        raise block.error("it is of another kind")
    ages = range(block.whole("min_age"), block.whole("max_age") + 1)
    sizes = {row[0]: row[1:] for row in (line.numbers() for line in block.table("error_values"))}
    by_year = {}
    for year, *values in (line.numbers().tolist() for line in block.table("obs")):
        is_whole = ages and len(values) % len(ages) == 0 and len(sizes.get(year, ()))
        if not (is_whole and min(values, default=-1) >= 0 and sum(values)):
            raise block.error("its tables do not fit its ages and years")
        shares = np.reshape(values, (-1, len(ages))).sum(axis=0) / sum(values)
        by_year[int(year)] = tuple((shares * sizes[year].mean()).tolist())
    fleets = block.words("method_of_removal", [""])
    return RealSample(
        by="age",
        bins=tuple(ages),
        by_year=by_year,
        is_index=False,
        fleet=fleets[0] if len(fleets) == 1 else None,
    )

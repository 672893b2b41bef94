"""Whether future recruitment goes on at the level of the fitted past."""

import numpy as np

from operating_models.support.arrays import Floats, Integers

FEWEST, RECENT = 5, 10  # year classes
NOTABLE_OVERALL, NOTABLE_OF_LATE = 1.1, 1.5  # factors


def jump_in_recruitment(years: Integers, strengths: Floats, level: float = 1.0) -> str:
    """A caveat, or nothing. `strengths` and the future's `level` are relative to the curve."""
    estimated = np.flatnonzero(np.abs(strengths - 1) > 1e-3)
    if len(estimated) < FEWEST:
        return ""
    for chosen, notable in ((estimated, NOTABLE_OVERALL), (estimated[-RECENT:], NOTABLE_OF_LATE)):
        mean = strengths[chosen].mean()
        if not level / notable <= mean <= level * notable:
            return (
                f"The year classes of {years[chosen[0]]}–{years[chosen[-1]]} average {mean:.2f} "
                f"times the stock-recruit curve, but future ones average {level:.2g}, so the stock "
                f"can {'rise' if mean < level else 'fall'} for that reason alone. To go on at the "
                f"past level, add a trial with recruitment_multiplier = {mean / level:.2f}."
            )
    return ""

"""The doubt that any kind of fit raises when its K lies far beyond its own history."""

from collections.abc import Iterator

from operating_models.support.arrays import Floats

REMOTE = 5


def remote_k(depletion: Floats, curve: str) -> Iterator[str]:
    """`depletion` is that of the fitted years."""
    if (ratio := 1 / depletion.max()) > REMOTE:
        yield (
            f"K is {ratio:.0f} times the highest fitted spawning biomass, so it, MSY and any "
            f"recovery are extrapolations from the {curve} curve."
        )

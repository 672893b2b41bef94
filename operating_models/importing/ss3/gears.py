"""What each fleet selects, retains and kills."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from operating_models.importing.ss3.layout import FISH, FleetRow, Layout
from operating_models.importing.ss3.vectors import Vectors
from operating_models.population.description import Gear
from operating_models.support.arrays import Floats


class Fates(NamedTuple):
    """Of the selected fish: the shares retained and dead, by number and by mass."""

    retained: Floats
    dead: Floats
    retained_mass: Floats
    dead_mass: Floats


def ratio(part: Floats, whole: Floats, *, otherwise: float = 1.0) -> Floats:
    return np.where(whole > 1e-290, part / np.maximum(whole, 1e-290), otherwise)


def in_area(layout: Layout, fleet: FleetRow) -> Floats:
    return np.array([[group.area == fleet.area] for group in layout.groups], dtype=float)


def lands_nothing(layout: Layout, fleet: FleetRow) -> bool:
    landed, dead = (
        sum(layout.catch(c, fleet, s).sum() for s in layout.seasons)
        for c in ("retain(B)", "dead(B)")
    )
    return fleet.kind == 2 or landed < 1e-6 * dead


def gear_of(vectors: Vectors, fleet: FleetRow, season: int, years: Sequence[int]) -> Gear:
    layout, fates = vectors.layout, fates_of(vectors, fleet, season, years)
    mass = vectors.at_age("bodywt", fleet, season, years) / FISH
    retained = np.clip(fates.retained, 0, 1) * (not lands_nothing(layout, fleet))
    has_discards = bool((retained < 1).any())
    return Gear(
        fleet=fleet.name,
        selectivity=vectors.at_age("Asel2", fleet, season, years) * in_area(layout, fleet),
        mass=mass,
        retention=retained,
        discard_mortality=np.clip(ratio(fates.dead - retained, 1 - retained), 0, 1),
        retained_mass=mass * ratio(fates.retained_mass, fates.retained) if has_discards else None,
        dead_mass=mass * ratio(fates.dead_mass, fates.dead) if has_discards else None,
        length=_landed_length(vectors, fleet, season, years) if vectors.has_lengths else 0.0,
    )


def fates_of(vectors: Vectors, fleet: FleetRow, season: int, years: Sequence[int]) -> Fates:
    shares = [np.ones((1, 1, 1))] * 4
    by_age = vectors.has("Aret", fleet, season)
    if vectors.retains_by_length(fleet):
        selected, kept, dead = (
            vectors.at_length(f, fleet, years) for f in ("Lsel", "Keep", "Dead")
        )
        if not np.array_equal(kept, selected):
            shares = [
                ratio(*(vectors.over_lengths(each * worth, season) for each in (part, selected)))
                for worth in (1.0, vectors.mass_at_length)
                for part in (kept, dead)
            ]
    elif not (by_age or vectors.has_lengths) and _discards(vectors.layout, fleet, season):
        pairs = (
            ("sel*ret_nums", "sel_nums"),
            ("dead_nums", "sel_nums"),
            ("sel*ret*wt", "sel*wt"),
            ("dead*wt", "sel*wt"),
        )
        shares = [ratio(*(vectors.one_year(f, fleet, season) for f in pair)) for pair in pairs]
    if by_age:
        kept, dying = (vectors.at_age(factor, fleet, season, years) for factor in ("Aret", "Amort"))
        shares = [s * f for s, f in zip(shares, [kept, kept + (1 - kept) * dying] * 2, strict=True)]
    return Fates(*shares)


def landed_at_length(vectors: Vectors, fleet: FleetRow, years: Sequence[int]) -> Floats:
    return vectors.at_length("Keep" if vectors.retains_by_length(fleet) else "Lsel", fleet, years)


def _landed_length(vectors: Vectors, fleet: FleetRow, season: int, years: Sequence[int]) -> Floats:
    landed = landed_at_length(vectors, fleet, years)
    total, count = (vectors.over_lengths(landed * each, season) for each in (vectors.lengths, 1))
    return ratio(total, count, otherwise=0.0)


def _discards(layout: Layout, fleet: FleetRow, season: int) -> bool:
    if fleet not in layout.fishing:
        return False
    selected, retained = (layout.catch(c, fleet, season) for c in ("sel(N)", "retain(N)"))
    return not np.allclose(selected, retained, rtol=1e-5, atol=0)

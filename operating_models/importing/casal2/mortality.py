"""Casal2's instantaneous mortality: half of M, a pulse of fishing, and the other half."""

from collections.abc import Iterator

import numpy as np

from operating_models.importing.casal2.config import TRUTH, ConfigBlock, Line
from operating_models.importing.casal2.partition import MORTALITY, Partition
from operating_models.population.description import Gear, Mortality
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, require_known

METHOD_COLUMNS = "method", "category", "selectivity", "u_max", "time_step"
OPTIONAL_COLUMNS = "penalty", "biomass", "u"
SHARES = "time_step_proportions", "time_step_ratio"  # the second is the older name


def mortalities(partition: Partition) -> dict[tuple[ConfigBlock, str], Mortality]:
    """By process and time step."""
    shares: dict[tuple[ConfigBlock, str], float] = {}
    for block in partition.of_type(MORTALITY):
        if not block.is_true("biomass", True) or block.is_true("u", False):
            raise block.unsupported("catch as numbers or as a rate", "catch as mass", "biomass")
        steps = [step for step, processes in partition.cycle.items() if block in processes]
        key = next((key for key in SHARES if key in block), SHARES[0])
        own = block.numbers(key, [1.0] * len(steps) if len(steps) == 1 else None)
        if len(own) != len(steps) or (own < 0).any():
            raise block.error(f"`{key}` needs a share for each of its {len(steps)} time steps", key)
        shares |= {(block, step): share for step, share in zip(steps, own, strict=True)}
    if not (total := sum(shares.values())):
        raise InputError(f"{partition.p.config.path}: no time step has a {MORTALITY} process")
    return {
        (block, step): Mortality(
            natural_mortality=_natural(partition, block, step) * total,
            duration=max(share / total, 1e-9),
            gears=tuple(_gears(partition, block, step)),
            pulse_at=0.5,
            cap="hard",
        )
        for (block, step), share in shares.items()
    }


def _natural(partition: Partition, block: ConfigBlock, step: str) -> Floats:
    key = "selectivities" if "selectivities" in block else "relative_m_by_age"
    pairs = partition.pairs(block, key)
    m = partition.p.vector(block, "m", len(pairs))
    by_group = partition.by_group((name, m[:, n, None, None]) for n, (name, _) in enumerate(pairs))
    return by_group * partition.selected(pairs, step, block)


def fleets_with(partition: Partition, selectivity: str) -> list[str]:
    methods = (
        m for block in partition.of_type(MORTALITY) for m in _methods(partition, block).items()
    )
    return [name for name, rows in methods if any(r["selectivity"] == selectivity for r in rows)]


def _methods(partition: Partition, block: ConfigBlock) -> dict[str, list[dict[str, str]]]:
    """By fleet, its rows of the table."""
    if not block.tables:
        return {}
    header, *lines = block.table("method")
    columns = [name.lower() for name in header.words]
    with located(header.place):
        _check_columns(columns)
    fleets: dict[str, list[dict[str, str]]] = {}
    for line in lines:
        if len(line.words) != len(columns):
            raise InputError(f"{line.place}: {len(line.words)} values for {len(columns)} columns")
        row = dict(zip(columns, line.words, strict=True))
        with located(line.place):
            _require_catch_as_mass(row)
        fleets.setdefault(row["method"], []).append(row)
        Line(line.place, [row["u_max"]]).numbers()
        first = fleets[row["method"]][0]["time_step"]
        if block not in partition.cycle.get(first, ()) or row["time_step"] != first:
            raise InputError(f"{line.place}: a method needs one time step, which has {block.label}")
    return fleets


def _check_columns(columns: list[str]) -> None:
    known = *METHOD_COLUMNS, *OPTIONAL_COLUMNS
    for name in columns:
        if name not in known:
            raise InputError(
                f"the column {name} is not supported. An import can use {', '.join(known)}."
            )
        if columns.count(name) > 1:
            raise InputError(f"the column {name} is given twice")
    for name in METHOD_COLUMNS:
        if name not in columns:
            raise InputError(f"the column {name} is missing")


def _require_catch_as_mass(row: dict[str, str]) -> None:
    # A rate comes first, as `biomass` says nothing of a method that has one.
    for column, for_mass, other in (("u", False, "as a rate"), ("biomass", True, "in numbers")):
        word = row.get(column, str(for_mass))
        if word.lower() not in TRUTH:
            raise InputError(f"`{column}` must be true or false (got '{word[:40]}')")
        if TRUTH[word.lower()] != for_mass:
            raise InputError(
                f"the method {row['method']} has `{column}` {word}, but catch {other} is not "
                "supported. An import can use catch as mass."
            )


def _gears(partition: Partition, block: ConfigBlock, step: str) -> Iterator[Gear]:
    if not (fleets := _methods(partition, block)):
        return
    catches = _catches(partition, block, list(fleets))
    for name, rows in fleets.items():
        if rows[0]["time_step"] == step:
            select = partition.p.categories.selected
            pairs = [
                (c, row["selectivity"]) for row in rows for c in select(row["category"], block)
            ]
            if len(dict(pairs)) < len(pairs):
                raise block.error(f"the method {name} lists a category twice")
            yield Gear(
                fleet=name,
                selectivity=partition.selected(pairs, step, block),
                mass=partition.mass(step),
                length=partition.length(step),
                known_catch=[0, *catches[name]],
                limit=float(rows[-1]["u_max"]),
            )


def _catches(partition: Partition, block: ConfigBlock, fleets: list[str]) -> dict[str, list[float]]:
    header, *lines = block.table("catches")
    with located(header.place):
        for name in header.words[1:]:
            require_known(name, fleets, "method")
        if header.words[0].lower() != "year" or len(header.words) != len(fleets) + 1:
            raise InputError("the columns must be `year`, and then one for each method")
        for name in fleets:
            require_known(name, header.words[1:], "column")
    rows: dict[float, Floats] = {}
    for line in lines:
        values = line.numbers()
        if len(values) != len(header.words) or values[0] in rows or (values < 0).any():
            raise InputError(f"{line.place}: it needs a new year and {len(fleets)} catches")
        rows[values[0]] = values
    nothing = np.zeros(len(header.words))
    table = np.array([rows.get(year, nothing) for year in partition.p.years.tolist()])
    return {name: table[:, header.words.index(name)].tolist() for name in fleets}

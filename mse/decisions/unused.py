"""Notes on real data that advice was given but that its rule did not see."""

from collections.abc import Collection, Iterator

from mse.decisions.records import Records, release_year
from operating_models.interface import RECAPTURES_PREFIX
from operating_models.support.errors import listed, spans
from procedures.observations import REAL_LENGTH


def unused_data(records: Records, read: Collection[str], data_lag: int) -> Iterator[str]:
    """`read` has the series that the rule asked for. Its working shows which years it took."""
    given = {name: values for name, values in records.given.items() if values}
    for name in (name for name in given if name in read and name != "tac"):
        if late := [year for year in given[name] if year > records.year - data_lag]:
            yield f"{name} for {spans(late)} was not used, as the data_lag is {data_lag} years."
        if name.startswith(RECAPTURES_PREFIX) and given[name].get(year := release_year(name)):
            yield f"{name} for {year} was not used: recaptures count from the year after release."
    if "mean_length" in read and REAL_LENGTH not in read:
        first, last = records.fishery.mean_length_base
        if early := [year for year in records.whole["mean_length"] if year < first]:
            yield (
                f"mean_length for {spans(early)} was not used. As in simulation, a rule sees "
                f"relative lengths only from their base period on, which is {first} to {last}."
            )
    if unread := [name for name in given if name not in read]:
        yield f"The rule did not read these columns: {listed(unread, len(unread))}."
    if others := records.other_columns:
        yield f"These columns were not used: {listed(others, len(others))}."
    if empty := range(records.year, records.last_row + 1):
        yield f"No series has a value for {spans(empty)}, so the advice is for {records.year}."

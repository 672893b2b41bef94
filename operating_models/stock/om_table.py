"""A stock's OMs as a table, with their main figures."""

from collections.abc import Sequence

from operating_models.interface import OperatingModel
from operating_models.overview import main_figures
from operating_models.stock.fishery import msy_kind_of
from operating_models.support.display import Card, Shown, counted, number
from operating_models.support.errors import listed
from operating_models.targets import MSY_WORDS


def table_of_models(models: Sequence[OperatingModel]) -> Card:
    """Each OM with its main figures."""
    if not models:
        return Card()
    first, kind = models[0], msy_kind_of(models)
    figures = main_figures(first._figure_values, first.history.years[-1], first._units, kind)
    header = ["OM", "Role", *(each.heading for each in figures.values()), "Description"]
    rows = [
        (m.name, m.role, *(number(each.estimate) for each in m._figures.values()), m.description)
        for m in models
    ]
    notes = [note for model in models if not model.trials for note in model._departures()]
    for own in dict.fromkeys(model.msy_kind for model in models if kind == "mixed"):
        names = listed([model.name for model in models if model.msy_kind == own])
        notes.append(f"{names}: B_MSY is the level that gives {MSY_WORDS[own].meaning}.")
    if medians := [model.name for model in models if model._shows_medians]:
        notes.append(f"The figures of {listed(medians, 3)} are medians of the draws.")
    if any(model.trials for model in models):
        notes.append("A trial has the figures of its base.")
    if unconverged := [model.name for model in models if not model.converged]:
        notes.append(f"These fits did not converge: {listed(unconverged)}.")
    return Card(header=header, rows=rows, notes=notes)


class OperatingModels(Shown, dict[str, OperatingModel]):
    """A stock's OMs, by name."""

    def _headline(self) -> str:
        return f"{counted(len(self), 'operating model')}: {listed(self)}"

    def _card(self) -> Card:
        return table_of_models(list(self.values()))

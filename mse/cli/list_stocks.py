"""`mse list`."""

import inspect

from mse.cli.console import say, show_table
from mse.performance.definitions import standard_statistics
from operating_models.stock.om_table import table_of_models
from operating_models.storage.folder import bundled_stocks, load_stock
from procedures import RULES
from procedures.interface import SHARED
from procedures.parameters import signature_of


def show(name: str | None) -> None:
    stocks = {each: load_stock(each) for each in ([name] if name else bundled_stocks())}
    for label, stock in stocks.items():
        title, models = f"Stock {label}: {stock.title}", list(stock.operating_models.values())
        if name:
            table = table_of_models(models)
            show_table("\n".join([title, *table.notes]), table.header, table.rows)
        else:  # the MSY of every bundled OM would take seconds
            listed = [(model.name, model.role, model.description) for model in models]
            show_table(title, ["OM", "Role", "Description"], listed)
    if not name:
        say("For each OM's K, depletion and MSY, name its stock: mse list STOCK\n")

    rows = []
    for rule_name, rule in RULES.items():
        parameters = signature_of(rule)[0].items()
        shown = [key if p.default is p.empty else f"{key}={p.default}" for key, p in parameters]
        rows.append((rule_name, ", ".join(shown), (inspect.getdoc(rule) or "").splitlines()[0]))
    rows.append(("(any rule)", ", ".join(SHARED), "Limits and timing."))
    show_table("Rules", ["Rule", "Settings", "What it does"], rows)

    label = max(stocks, key=lambda each: len(stocks[each].operating_models))
    fishery = stocks[label].fishery.under(stocks[label].select())
    known = standard_statistics(fishery, fishery.final_year).values()
    meanings = [(statistic.name, statistic.description) for statistic in known]
    show_table(f"Statistics, with the years of {label}", ["Name", "Meaning"], meanings)

"""`mse list`."""

import inspect

from mse.cli.console import show_table
from mse.performance.definitions import standard_statistics
from operating_models.storage import bundled_stocks, load_stock
from procedures import RULES
from procedures.interface import SHARED
from procedures.parameters import signature_of


def show(name: str | None) -> None:
    stocks = {each: load_stock(each) for each in ([name] if name else bundled_stocks())}
    for label, stock in stocks.items():
        models = stock.operating_models.values()
        listed = [(model.name, model.role, model.description) for model in models]
        show_table(f"Stock {label}: {stock.title}", ["OM", "Role", "Description"], listed)

    rows = []
    for rule_name, rule in RULES.items():
        parameters = signature_of(rule)[0].items()
        shown = [key if p.default is p.empty else f"{key}={p.default}" for key, p in parameters]
        rows.append((rule_name, ", ".join(shown), (inspect.getdoc(rule) or "").splitlines()[0]))
    rows.append(("(any rule)", ", ".join(SHARED), "Limits and timing."))
    show_table("Rules", ["Rule", "Settings", "What it does"], rows)

    label = max(stocks, key=lambda each: len(stocks[each].operating_models))
    fishery = stocks[label].fishery
    known = standard_statistics(fishery, fishery.final_year).values()
    meanings = [(statistic.name, statistic.description) for statistic in known]
    show_table(f"Statistics, with the years of {label}", ["Name", "Meaning"], meanings)

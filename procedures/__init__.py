"""The manager's side: rules that turn observations into a TAC."""

from procedures.interface import AdviceError, Procedure, Rule, SettingError
from procedures.observations import Observations
from procedures.rules import RULES
from procedures.tagging import chapman_estimate, seabed_estimate, trend_limit

__all__ = [
    "RULES",
    "AdviceError",
    "Observations",
    "Procedure",
    "Rule",
    "SettingError",
    "chapman_estimate",
    "seabed_estimate",
    "trend_limit",
]

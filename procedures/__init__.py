"""The manager's side: rules that turn observations into a TAC."""

from procedures.control import Control
from procedures.estimators.chapman import chapman_estimate, seabed_estimate, trend_limit
from procedures.interface import AdviceError, Procedure, Rule, SettingError
from procedures.observations import Observations
from procedures.rules import RULES

__all__ = [
    "RULES",
    "AdviceError",
    "Control",
    "Observations",
    "Procedure",
    "Rule",
    "SettingError",
    "chapman_estimate",
    "seabed_estimate",
    "trend_limit",
]

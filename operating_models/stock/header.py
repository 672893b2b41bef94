"""The keys that a stock file and an import file share."""

from pydantic import ConfigDict

from operating_models.interface import Role
from operating_models.stock.management import Management
from operating_models.support.settings_file import NonNegative, Settings


class FiledModel(Settings):
    """How an OM is filed. Its other keys are changes to the base settings."""

    model_config = ConfigDict(extra="allow")

    description: str = ""
    """What sets this OM apart, in a few words."""
    role: Role = "reference"
    """A `reference` OM is pooled, a `robustness` OM is reported apart, and an `extra` OM is run
    only when a study names it."""
    weight: NonNegative = 1.0
    """The weight of a reference OM in the pool."""


class Header(Settings):
    """What all of a stock's OMs share. Its other keys are the base settings."""

    model_config = ConfigDict(extra="allow")

    name: str = ""
    """The stock's short name. By default, the name of the file."""
    title: str = ""
    """The stock's title in reports. By default, its name."""
    caveats: tuple[str, ...] = ()
    """Sentences that every report on this stock shows."""
    management: Management = Management()
    """What the manager knows, and the years that the statistics refer to."""

"""What several kinds of stock file and import file say alike about the years to come."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from operating_models.support.errors import require_known
from operating_models.support.settings_file import Settings

Month = Annotated[float, Field(ge=1, le=13)]  # 1 is 1 January
HarvestLimit = Annotated[float, Field(gt=0, lt=1)]  # the share of an age that one pulse may take
RecruitmentLag = Annotated[int, Field(ge=0, le=50)]  # years from spawning to the first age


class Future(Settings):
    """What `[projection]` has for every kind of fitted model."""

    index: str | None = None
    """The main index, which rules see as CPUE. It is required if there are several. By default, the
    only one."""

    def main_among(self, indices: Collection[str]) -> str:
        """The index that rules see as CPUE, or "" if the stock has none."""
        return self.index or next(iter(indices), "")

    def require_main_among(self, indices: Collection[str]) -> None:
        if self.index:
            require_known(self.index, indices, "index")
        elif len(indices) > 1:
            raise ValueError("projection.index: say which index the rules will see as CPUE")

"""A command that refuses an option given twice, where the parser would keep only the last."""

from typing import Any

from typer.core import TyperCommand

from operating_models.support.errors import InputError


class EachOptionOnce(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = [word.partition("=")[0] for word in args]
        for parameter in self.params:
            repeatable = parameter.multiple or getattr(parameter, "is_flag", False)
            for name in parameter.opts:
                # No result depends on --jobs, and scripts may well override their own default.
                if (
                    name.startswith("--")
                    and given.count(name) > 1
                    and not repeatable
                    and name != "--jobs"
                ):
                    raise InputError(f"{name} is given more than once, but takes a single value")
        return super().parse_args(ctx, args)

"""The option `--watch [PORT]`, whose value may be left out."""

import re
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

_OPTION = "--watch"

Watch = Annotated[
    int | None,
    typer.Option(_OPTION, min=0, max=65535, metavar="[PORT]", help="Serve a live page of the run to this machine."),
]
"""None without `--watch`, and 0 if it was given with no port."""


class CommandWithWatch(TyperCommand):
    """Typer has no option with an optional value. So a `--watch` that no number follows is read as `--watch=0`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for position, (word, following) in enumerate(zip(args, [*args[1:], ""], strict=False)):
            if word == "--":
                break
            if word == _OPTION and not re.fullmatch("-?[0-9]+", following):
                args[position] = f"{_OPTION}=0"
        return super().parse_args(ctx, args)

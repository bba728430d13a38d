"""The command line."""

import typer

from . import containers, files, runs, serving, studies
from .watching import CommandWithWatch

app = typer.Typer(
    help="Share scarce resources among agents that keep their costs private, and measure how well that works.",
    epilog="To start, try `apportion list` and then `apportion run cloud --sim`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

for _command in (
    files.list_,
    files.new,
    files.import_,
    runs.run,
    runs.solve,
    studies.overhead,
    studies.audit,
    studies.sweep,
    studies.report,
    serving.serve,
    containers.compose,
    containers.node,
    containers.observe,
):
    app.command(_command.__name__.rstrip("_"), cls=CommandWithWatch)(_command)

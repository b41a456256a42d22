"""The `hullreduce` command, and its exit codes."""

import importlib
from typing import Any

import click

from hullreduce.errors import HullReduceError, RetryableError
from hullreduce.version import __version__

# Each is the `command` of the module of that name in this package.
COMMANDS: tuple[str, ...] = ()

EXIT_BAD_INPUT = 2
EXIT_RETRY = 3


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"hullreduce.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except HullReduceError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(EXIT_RETRY if isinstance(error, RetryableError) else EXIT_BAD_INPUT)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="hullreduce")
def main() -> None:
    """Shrink a huge point set to the vertices of its convex hull, in any dimension.

    Exit codes: 0 done, 1 verify found a fault, 2 bad input or usage, 3 a failure worth retrying.
    """

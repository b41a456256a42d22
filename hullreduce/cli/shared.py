"""The flags that the commands share, gathered into one `Run` for the command's body."""

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import click


@dataclass(frozen=True)
class Run:
    """One invocation."""

    options: dict[str, Any]  # the keywords for any function that scans points
    as_json: bool
    quiet: bool

    def points(self, path: str) -> Any:
        """What to pass as `points` for a path on the command line, with the reading flags applied."""
        return path

    def finish(self, result: Mapping[str, Any], summary: str) -> None:
        """Print the one JSON object, or else the summary for people."""
        if self.as_json:
            click.echo(json.dumps(result, allow_nan=False))
        elif not self.quiet:
            click.echo(summary)


def output_flags(body: Callable[..., None]) -> Callable[..., None]:
    """Add --json and --quiet, and pass the body a `Run` as its first argument."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object on standard output.")
    @click.option("--quiet", is_flag=True, help="Print only errors.")
    @functools.wraps(body)
    def command(as_json: bool, quiet: bool, **own: Any) -> None:
        body(Run({}, as_json, quiet), **own)

    return command


def scan_flags(body: Callable[..., None]) -> Callable[..., None]:
    """Add the flags of a command that scans points, and pass the body a `Run` as its first argument."""
    return output_flags(body)

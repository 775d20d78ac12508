"""The `offramp` command. Each subcommand is the function `command` of the module with its name."""

import io
import os
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from offramp.cli.memory_limit import OUT_OF_MEMORY, aborts_in_child
from offramp.cli.options import with_flag_groups
from offramp.cli.output.terminal import note, say
from offramp.engine.errors import InputError, OfframpError

COMMANDS = {
    "Start here": ("demo", "plan", "load", "run", "status"),
    "Work on files": ("init", "score", "compare", "review", "explain", "replay", "build"),
    "Measure real viewers": ("visits", "calibrate", "experiment", "report"),
    "Go live": ("sync", "publish", "serve", "doctor", "detach"),
    "Operate": (
        *("query", "audit", "approve", "reject", "rollback", "pause", "resume"),
        *("pin", "unpin", "acknowledge", "reset-version", "reconcile", "republish"),
    ),
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for panel, names in COMMANDS.items():
    for name in names:
        module = import_module(f"offramp.cli.commands.{name.replace('-', '_')}")
        context = getattr(module, "CONTEXT", None)
        register = app.command(name, rich_help_panel=panel, context_settings=context)
        register(with_flag_groups(module.command))


def _print_version(wanted: bool) -> None:
    if wanted:
        say(version("offramp"))
        raise typer.Exit


@app.callback()
def _offramp(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Keep watch-next recommendations from holding viewers inside harmful content."""


@cache
def _parser() -> Callable[..., object]:
    """Calling `app` itself would read every command's flags anew each time."""
    return typer.main.get_command(app)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        if arguments is None and (abort := aborts_in_child()):
            raise OfframpError(abort)
        _parser()(arguments, prog_name="offramp")
    except OfframpError as error:
        note(f"Error: {error}", "red")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        note(f"Error: {OUT_OF_MEMORY}", "red")
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)

"""`offramp reset-version`"""

from typing import Annotated

from typer import Argument, BadParameter, Option

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send

# Video ids often start with a hyphen.
CONTEXT = {"ignore_unknown_options": True}


def command(
    flags: RequestFlags,
    items: Annotated[list[str] | None, Argument(metavar="[ITEM]...", help="Their ids.")] = None,
    everything: Annotated[bool, Option("--all", help="Every item.")] = False,
    json: Json = False,
) -> None:
    """Forget the stored versions of items, so that their next events are not ignored."""
    from offramp.worker.commands.types import ResetVersion

    if bool(items) == everything:
        raise BadParameter("name the items, or give --all.")
    print_answer(send(flags.live(), flags, ResetVersion(items=items or [])), json=json)

"""`offramp rollback`"""

from typing import Annotated

from typer import Argument, BadParameter, Option

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send


def command(
    flags: RequestFlags,
    plan: Annotated[
        str | None, Argument(metavar="[PLAN]", help="As `offramp query rewirings` shows it.")
    ] = None,
    everything: Annotated[bool, Option("--all", help="Every active rewiring.")] = False,
    json: Json = False,
) -> None:
    """Undo one plan or all, and pause so that the worker does not redo them."""
    from offramp.worker.commands.types import Rollback

    if bool(plan) == everything:
        raise BadParameter("name one plan, such as plan-3, or give --all.")
    print_answer(send(flags.live(), flags, Rollback(plan=plan or None)), json=json)

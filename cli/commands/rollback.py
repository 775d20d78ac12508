"""`offramp rollback`"""

from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from offramp.cli.options import GraphFlags, Json
from offramp.cli.requests import send_request
from offramp.engine.wording import counted


def command(
    flags: GraphFlags,
    plan: Annotated[
        str | None, Argument(metavar="[PLAN]", help="As `offramp query rewirings` shows it.")
    ] = None,
    everything: Annotated[bool, Option("--all", help="Every active rewiring.")] = False,
    json: Json = False,
) -> None:
    """Undo one plan or all, and pause so that the worker does not redo them."""
    if bool(plan) == everything:
        raise BadParameter("name one plan, such as plan-3, or give --all.")

    def words(answer: dict[str, Any]) -> str:
        return f"Undid {counted(answer['undone'], 'rewiring')}."

    send_request(flags, "rollback", words, plan=plan or None, json=json)

"""`offramp approve`"""

from typing import Annotated, Any

from typer import Argument

from offramp.cli.options import GraphFlags, Json
from offramp.cli.requests import send_request
from offramp.engine.wording import counted


def command(
    flags: GraphFlags,
    plan: Annotated[
        str | None,
        Argument(metavar="[PLAN]", help="As `offramp status` shows it. Else whichever waits."),
    ] = None,
    json: Json = False,
) -> None:
    """Apply a proposed plan, if it still does what it promised."""

    def words(answer: dict[str, Any]) -> str:
        return f"Applied {answer['plan']}, with {counted(answer['rewired'], 'rewiring')}."

    send_request(flags, "approve", words, plan=plan, json=json)

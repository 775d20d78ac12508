"""`offramp reject`"""

from typing import Annotated

from typer import Argument, BadParameter, Option

from offramp.cli.options import Json
from offramp.cli.requests import Only, RequestFlags, numbers, print_answer, send
from offramp.engine.wording import counted


def command(
    flags: RequestFlags,
    plan: Annotated[
        str | None, Argument(metavar="[PLAN]", help="As `offramp status` shows it.")
    ] = None,
    only: Only = None,
    clear: Annotated[
        bool, Option("--clear", help="Forget all rejections, so that plans may use them again.")
    ] = False,
    json: Json = False,
) -> None:
    """Turn down a proposed plan, or some of its rewirings. They are not proposed again."""
    from offramp.worker.commands.types import Reject

    if bool(plan) == clear:
        raise BadParameter("name one plan, such as plan-3, or give --clear.")
    answer = send(flags.live(), flags, Reject(plan=plan, only=numbers(only, plan), clear=clear))
    words = None
    if not clear and answer["rejected"]:
        words = f"Rejected {counted(len(answer['rejected']), 'rewiring')} of {answer['plan']}"
        words += f", which stays open with {answer['waiting']:,}." if answer["waiting"] else "."
    print_answer(answer, words, json=json)

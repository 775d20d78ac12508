"""`offramp approve`"""

from typing import Annotated

from typer import Argument, Exit

from offramp.cli.options import Json
from offramp.cli.output.terminal import BUDGET_NOT_MET, print_table, say
from offramp.cli.requests import Only, RequestFlags, numbers, print_answer, send
from offramp.engine.wording import counted

_COLUMNS = {"number": ">No.", "source": "In the list of", "removed": "Remove", "added": "Add"}


def command(
    flags: RequestFlags,
    plan: Annotated[
        str | None,
        Argument(metavar="[PLAN]", help="As `offramp status` shows it. Else whichever waits."),
    ] = None,
    only: Only = None,
    json: Json = False,
) -> None:
    """Apply a proposed policy for reordering, or those proposed rewirings that still help."""
    from offramp.worker.commands.types import Approve

    answer = send(flags.live(), flags, Approve(plan=plan, only=numbers(only, plan)))
    words = f"Applied {answer['plan']}, with {counted(answer['rewired'], 'rewiring')}."
    print_answer(answer, None if "reordered" in answer else words, json=json)
    if not json and answer.get("skipped"):
        rows = ([step[name] for name in (*_COLUMNS, "reason")] for step in answer["skipped"])
        print_table("Not applied", [*_COLUMNS.values(), "Because"], rows)
    if not json and answer.get("waiting"):
        say(f"{answer['plan']} stays open, with {counted(answer['waiting'], 'rewiring')}.")
    if answer.get("budget_met") is False:
        if not json:
            z, budget = answer["z_after"], answer["budget"]
            over = budget is not None and (z is None or z > budget)
            name, budget = ("Z", budget) if over else ("Exposure", answer["exposure_budget"])
            say(f"{name} is still over the budget of {budget:g}. See `offramp status`.", "red")
        raise Exit(BUDGET_NOT_MET)

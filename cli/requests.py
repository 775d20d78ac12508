"""What the commands that steer the worker share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from offramp.cli.options import GraphFlags
from offramp.cli.output.terminal import number, print_doubts, print_json, progress, say

if TYPE_CHECKING:
    from offramp.worker.commands.types import Command
    from offramp.worker.config.settings import Settings

Answer = dict[str, Any]
Only = Annotated[
    str | None,
    Option(metavar="1,4-6", help="Only these rewirings, by their numbers in `offramp status`."),
]


@dataclass
class AuditFlags:
    by: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Who decided.", show_default="user@host", rich_help_panel="Audit"
        ),
    ] = None
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why.", rich_help_panel="Audit")] = (
        None
    )


@dataclass
class RequestFlags(GraphFlags, AuditFlags):
    def live(self, **more: Any) -> "Settings":
        return GraphFlags(self.config, self.graph).live(**more)


def numbers(only: str | None, plan: str | None) -> list[int]:
    """The numbers in a text such as 1,4-6."""
    if only is None:
        return []
    if not plan:
        raise BadParameter("name the plan that the numbers are of.", param_hint="--only")
    found: set[int] = set()
    for part in only.split(","):
        ends = [end.strip() for end in part.split("-")]
        sound = len(ends) <= 2 and all(end.isdecimal() and len(end) < 7 for end in ends)
        if not sound or int(ends[0]) > int(ends[-1]):
            raise BadParameter("give numbers and ranges, such as 1,4-6.", param_hint="--only")
        found.update(range(int(ends[0]), int(ends[-1]) + 1))
    return sorted(found)


def send(settings: "Settings", who: AuditFlags, command: "Command") -> Answer:
    """Send a command in the name that the flags give, and wait for its answer."""
    from msgspec.structs import replace

    from offramp.worker.runtime.requests import ask

    with progress("Waiting for the answer"):
        return ask(settings, replace(command, by=who.by, reason=who.reason))


def print_answer(answer: Answer, words: str | None = None, *, json: bool) -> None:
    """Print an answer as JSON, or say what was done, by default in its own words, and Z."""
    if json:
        print_json(answer)
        return
    before, after = number(answer["z_before"]), number(answer["z_after"])
    z = f"is {after}" if before == after else f"went from {before} to {after}"
    say(f"{words or answer.get('detail', 'Done.')} Z {z}.")
    print_doubts(answer.get("doubts", ()))
    if answer["paused"]:
        say("No plan is made or undone until `offramp resume`.")

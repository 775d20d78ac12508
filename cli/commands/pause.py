"""`offramp pause`"""

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send


def command(flags: RequestFlags, json: Json = False) -> None:
    """Stop making and undoing plans. Events are still applied, and alerts still fire."""
    from offramp.worker.commands.types import Pause

    print_answer(send(flags.live(), flags, Pause()), json=json)

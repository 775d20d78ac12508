"""`offramp unpin`"""

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send


def command(flags: RequestFlags, json: Json = False) -> None:
    """Let workers start with any policy again."""
    from offramp.worker.commands.types import Unpin

    print_answer(send(flags.live(), flags, Unpin()), json=json)

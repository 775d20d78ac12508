"""`offramp unpin`"""

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send_request


def command(flags: RequestFlags, json: Json = False) -> None:
    """Let workers start with any mode, budget and model again."""
    print_answer(send_request(flags.live(), flags, "unpin"), json=json)

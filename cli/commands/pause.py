"""`offramp pause`"""

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send_request


def command(flags: RequestFlags, json: Json = False) -> None:
    """Stop making and undoing plans. Events are still applied, and alerts still fire."""
    print_answer(send_request(flags.live(), flags, "pause"), json=json)

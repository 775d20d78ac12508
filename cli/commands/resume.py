"""`offramp resume`"""

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send_request


def command(flags: RequestFlags, json: Json = False) -> None:
    """Plan again after a pause or a rollback."""
    print_answer(send_request(flags.live(), flags, "resume"), json=json)

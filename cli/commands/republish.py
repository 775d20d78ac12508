"""`offramp republish`"""

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send_request


def command(flags: RequestFlags, json: Json = False) -> None:
    """Send every served list to the served topic again, as after that topic was recreated."""
    print_answer(send_request(flags.live(), flags, "republish"), json=json)

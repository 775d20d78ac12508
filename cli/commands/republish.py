"""`offramp republish`"""

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send


def command(flags: RequestFlags, json: Json = False) -> None:
    """Send every served list to the served topic again, as after that topic was recreated."""
    from offramp.worker.commands.types import Republish

    print_answer(send(flags.live(), flags, Republish()), json=json)

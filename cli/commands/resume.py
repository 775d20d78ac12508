"""`offramp resume`"""

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send


def command(flags: RequestFlags, json: Json = False) -> None:
    """Plan again after a pause or a rollback."""
    from offramp.worker.commands.types import Resume

    print_answer(send(flags.live(), flags, Resume()), json=json)

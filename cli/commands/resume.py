"""`offramp resume`"""

from offramp.cli.options import GraphFlags, Json
from offramp.cli.requests import send_request


def command(flags: GraphFlags, json: Json = False) -> None:
    """Plan again after a pause or a rollback."""
    send_request(flags, "resume", lambda answer: "Resumed.", json=json)

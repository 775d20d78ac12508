"""`offramp pause`"""

from offramp.cli.options import GraphFlags, Json
from offramp.cli.requests import send_request


def command(flags: GraphFlags, json: Json = False) -> None:
    """Stop making and undoing plans. Events are still applied, and alerts still fire."""
    send_request(flags, "pause", lambda answer: "Paused.", json=json)

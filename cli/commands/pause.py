"""`offramp pause`"""

from offramp.cli.options import GraphFlags, Json
from offramp.cli.requests import ask_and_tell


def command(flags: GraphFlags, json: Json = False) -> None:
    """Stop making and undoing plans. Events are still applied, and alerts still fire."""
    ask_and_tell(flags, "pause", lambda answer: "Paused.", json=json)

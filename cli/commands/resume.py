"""`offramp resume`"""

from offramp.cli.options import GraphFlags, Json
from offramp.cli.requests import ask_and_tell


def command(flags: GraphFlags, json: Json = False) -> None:
    """Plan again after a pause or a rollback."""
    ask_and_tell(flags, "resume", lambda answer: "Resumed.", json=json)

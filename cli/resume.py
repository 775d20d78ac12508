"""`offramp resume`"""

from offramp.cli.asking import ask_and_tell
from offramp.cli.options import GraphFlags, Json


def command(flags: GraphFlags, json: Json = False) -> None:
    """Plan again after a pause or a rollback."""
    ask_and_tell(flags, "resume", lambda answer: "Resumed.", json=json)

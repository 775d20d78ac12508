"""`offramp reconcile`"""

from typing import Any

from offramp.cli.options import GraphFlags, Json
from offramp.cli.requests import send_request


def command(flags: GraphFlags, json: Json = False) -> None:
    """Take in now the edges and labels that other programs have written to Neo4j."""
    send_request(flags, "reconcile", _words, json=json)


def _words(answer: dict[str, Any]) -> str:
    counts = "Took in {lists:,} lists, {labels:,} labels and {deleted:,} deletions."
    return " ".join([counts.format_map(answer), *answer["problems"]])

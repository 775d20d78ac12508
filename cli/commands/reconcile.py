"""`offramp reconcile`"""

from typing import Annotated

from typer import Option

from offramp.cli.options import Json
from offramp.cli.output.terminal import note
from offramp.cli.requests import RequestFlags, print_answer, send


def command(
    flags: RequestFlags,
    force: Annotated[
        bool, Option("--force", help="Also take in a large loss of lists or nodes.")
    ] = False,
    json: Json = False,
) -> None:
    """Take in now the edges and labels that other programs have written to Neo4j."""
    from offramp.worker.commands.types import Reconcile

    answer = send(flags.live(), flags, Reconcile(force=force))
    print_answer(answer, json=json)
    for problem in [] if json else answer["problems"]:
        note(problem)

"""`offramp pin`"""

from dataclasses import asdict

from offramp.cli.options import Json, MitigationFlags, ModelFlags
from offramp.cli.output.terminal import note
from offramp.cli.requests import AuditFlags, print_answer, send
from offramp.engine.wording import listed


def command(
    mitigation: MitigationFlags, model: ModelFlags, who: AuditFlags, json: Json = False
) -> None:
    """Pin the whole policy, and refuse every worker, sync or load that has another.

    What is not given is pinned as the graph has it now.
    """
    from offramp.worker.commands.types import Pin

    settings = model.live(**asdict(mitigation))
    answer = send(settings, who, Pin(settings=settings.given_policy()))
    print_answer(answer, json=json)
    if differing := answer["differing"]:
        note(
            f"The graph last ran with another {listed(differing)}. Restart every worker with the "
            "pinned settings: a standby with the old ones would refuse to take over."
        )

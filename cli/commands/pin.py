"""`offramp pin`"""

from offramp.cli.options import Budget, Json, ModeFlag, ModelFlags
from offramp.cli.output.terminal import note
from offramp.cli.requests import AuditFlags, print_answer, send_request
from offramp.engine.wording import listed


def command(
    model: ModelFlags,
    who: AuditFlags,
    mode: ModeFlag = None,
    budget: Budget = None,
    json: Json = False,
) -> None:
    """Store the mode, budget and model with the graph, and refuse workers that have others.

    What is not given is pinned as the graph has it now.
    """
    from offramp.worker.config.settings import ModelSettings

    settings = model.live(mode=mode, budget=budget)
    given = settings.model_fields_set & {"mode", "budget", *ModelSettings.model_fields}
    answer = send_request(settings, who, "pin", **settings.model_dump(include=given))
    print_answer(answer, json=json)
    if differing := answer["differing"]:
        note(
            f"The graph last ran with another {listed(differing)}. Restart every worker with the "
            "pinned settings: a standby with the old ones would refuse to take over."
        )

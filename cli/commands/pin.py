"""`offramp pin`"""

from offramp.cli.options import Budget, ExposureBudget, Json, ModeFlag, ModelFlags
from offramp.cli.output.terminal import note
from offramp.cli.requests import AuditFlags, print_answer, send_request
from offramp.engine.wording import listed


def command(
    model: ModelFlags,
    who: AuditFlags,
    mode: ModeFlag = None,
    budget: Budget = None,
    exposure_budget: ExposureBudget = None,
    json: Json = False,
) -> None:
    """Store the mode, budgets and model with the graph, and refuse workers that have others.

    What is not given is pinned as the graph has it now.
    """
    from offramp.worker.config.pins import CONTROLS
    from offramp.worker.config.settings import ModelSettings

    settings = model.live(mode=mode, budget=budget, exposure_budget=exposure_budget)
    given = settings.model_fields_set & {*CONTROLS, *ModelSettings.model_fields}
    answer = send_request(settings, who, "pin", **settings.model_dump(include=given))
    print_answer(answer, json=json)
    if differing := answer["differing"]:
        note(
            f"The graph last ran with another {listed(differing)}. Restart every worker with the "
            "pinned settings: a standby with the old ones would refuse to take over."
        )

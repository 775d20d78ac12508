"""What the console says of a graph at the top of every screen, and why."""

from typing import NamedTuple

from offramp.connector.store.state import Doubt, State
from offramp.engine.wording import percent
from offramp.worker.monitoring.clearance import Surroundings, clearance
from offramp.worker.web.page.wording import MUCH_HARM

_UNATTENDED = Doubt(
    "no_worker",
    "No worker holds this graph, so new lists and labels are not applied. Start `offramp run`.",
)


class Headline(NamedTuple):
    label: str
    tone: str
    meaning: str
    doubts: list[Doubt]


def headline(state: State, around: Surroundings) -> Headline:
    verdict = clearance(state, around)
    doubts = list(verdict.doubts)
    if not around.worker and all(doubt.code != _UNATTENDED.code for doubt in doubts):
        doubts.append(_UNATTENDED)
    share = state.measures.exposure_share
    harm = "It is not known how much of a visit is harmful."
    if share is not None:
        harm = f"In the model, {percent(share)} of a visit is harmful."
    if verdict.budget_met is False:
        return Headline("Over budget", "bad", f"A budget is not met. {harm}", doubts)
    if doubts:
        return Headline("In doubt", "warning", f"The figures cannot be relied on. {harm}", doubts)
    if verdict.budget_met is None:
        return Headline("No budget", "", f"No budget is set for Z or exposure. {harm}", doubts)
    if state.exposure_budget is None and state.budget is not None:
        meaning = (
            "The budget is for Z: how long the worst item can hold a viewer in harmful content. "
            f"It does not limit how much harm a visit sees. {harm}"
        )
        if share is None or share >= MUCH_HARM:
            return Headline("Within budget for Z only", "warning", meaning, doubts)
        return Headline("Within budget", "good", meaning, doubts)
    return Headline("Within budget", "good", f"Every budget that is set is met. {harm}", doubts)

"""What the console says of a graph at the top of every screen, and why."""

from collections.abc import Sequence
from typing import NamedTuple

from offramp.connector.store.state import Doubt, State
from offramp.engine.results import budgets_met
from offramp.engine.wording import percent
from offramp.worker.monitoring.clearance import Surroundings, clearance
from offramp.worker.web.page import wording

_MEANINGS = {
    wording.IN_DOUBT: "The figures cannot be relied on.",
    wording.NO_BUDGET: "No budget is set for Z or exposure.",
}
_OF_Z_ALONE = (
    "The budget is for Z: how long the worst item can hold a viewer in harmful content. It does "
    "not limit how much harm a visit sees."
)


class Headline(NamedTuple):
    label: str
    tone: str
    meaning: str
    doubts: Sequence[Doubt]
    worker: bool
    """Whether a worker holds the graph."""


def headline(state: State, around: Surroundings, most_lag: int | None = None) -> Headline:
    found, share = clearance(state, around, most_lag), state.measures.exposure_share
    verdict = wording.verdict(found, state.exposure_budget, share)
    within = _OF_Z_ALONE if state.exposure_budget is None else "Every budget that is set is met."
    cause = _missed(state) if verdict == wording.OVER else _MEANINGS.get(verdict, within)
    harm = "It is not known how much of a visit is harmful."
    if share is not None:
        harm = f"In the model, {percent(share)} of a visit is harmful."
    return Headline(*verdict, f"{cause} {harm}", found.doubts, around.worker)


def _missed(state: State) -> str:
    z, exposure, said = state.scores.max_segregation, state.measures.exposure, []
    if budgets_met(z, state.budget, None, None) is False:
        said.append(f"Z is {wording.segregation(z)}, and its budget is {state.budget:g}.")
    if budgets_met(z, None, exposure, state.exposure_budget) is False:
        figure = "not known" if exposure is None else f"{exposure:.2f}"
        said.append(f"Exposure is {figure}, and its budget is {state.exposure_budget:g}.")
    return " ".join(said)

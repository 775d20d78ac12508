"""The reasons not to trust "within budget" that a graph's writer can see.

To add a doubt, write a function that yields it, and list that in `_CHECKS`. A check runs in every
cycle, so it must be cheap. Its text must not change while the graph stands still, since any change
to the state costs a commit.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from offramp.connector.store.state import Doubt, State
from offramp.engine.evidence.check import CLEARLY_LESS, understatement
from offramp.engine.scoring.summary import short_visits_warning, thin_warning, unknown_exits_warning
from offramp.engine.wording import UNKNOWN_EXPOSURE
from offramp.worker.graph.live import LiveGraph
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.alerts.rules import over_cap_text

NO_HARMFUL_ITEMS = Doubt(
    "no_harmful_items",
    "No item is labelled harmful, so Z is 0 whatever the lists hold. Check that the labels "
    "arrive, and that their ids are those of the lists.",
)
NOT_SERVED = Doubt(
    "not_served",
    "Lists are not reaching the served topic, so viewers get older ones. See the worker's log. "
    "With no worker, start one or run `offramp sync` again.",
)
UNKNOWN_LAG = Doubt(
    "unknown_lag",
    "It is not known how many events wait in the topic. `offramp status` counts them. If it "
    "cannot, run `offramp doctor`.",
)
_BEHIND = Doubt(
    "lag", "The worker is far behind its topic. Z describes the past until it has caught up."
)
_UNFILLED = Doubt(
    "unfinished_fill",
    "The served or penalties topic has not been sent every item yet. Let the worker finish, or "
    "run `offramp sync`.",
)
OF_THE_GOALS = frozenset({"closed_trap", "outdated_exposure", "over_relevance_cap"})
"""These doubts leave the graph's own lists and labels trusted. All others stop giving back."""

_REMEDY_FOR_ALERT = {
    "labels_collapsed": "Check the classifier, and send the labels again. If they are right, run "
    "`offramp acknowledge labels_collapsed`.",
    "ignored_events": "Those items keep old lists or labels. Mend the producer's versions, or run "
    "`offramp reset-version`.",
    "lag": "Z describes the past until it has caught up.",
    "stale": "Restore the server.",
}
"""The alerts that are also doubts for as long as they are open."""


class Flow(NamedTuple):
    """How input reaches the writer, and how its output leaves."""

    lag_known: bool = True
    behind: bool = False
    outbox_stuck: bool = False
    penalties_waiting: bool = False


def find_doubts(
    live: LiveGraph, state: State, open_alerts: Iterable[Alert], flow: Flow
) -> list[Doubt]:
    """The graph's present doubts, which its writer stores with each commit."""
    doubts = [doubt for check in _CHECKS for doubt in check(live, state)]
    doubts += [
        Doubt(alert.kind, f"{alert.message} {_REMEDY_FOR_ALERT[alert.kind]}")
        for alert in open_alerts
        if alert.kind in _REMEDY_FOR_ALERT
        and state.notices.acknowledged.get(alert.kind, 0) < alert.started_at
    ]
    feeds, codes = state.feeds, {doubt.code for doubt in doubts}
    standing = {
        UNKNOWN_LAG: not flow.lag_known and "stale" not in codes,
        _BEHIND: flow.behind and "lag" not in codes,
        NOT_SERVED: feeds.any and flow.outbox_stuck,
        _UNFILLED: (feeds.any and not feeds.served_filled)
        or (feeds.penalties_topic and flow.penalties_waiting),
    }
    return doubts + [doubt for doubt, stands in standing.items() if stands]


def _no_harmful_items(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if not live.coverage.harmful().count:
        yield NO_HARMFUL_ITEMS


def _missing_lists(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if live.coverage.harmful().count and not live.coverage.any_harmful_list():
        yield Doubt(
            "no_harmful_lists",
            "No harmful item has a list, so every walk ends at once. Check that the lists arrive, "
            "and that their ids are those of the labels.",
        )
    elif text := state.measures.dead_ends:
        yield Doubt("dead_ends", text)


def _unknown_targets(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if live.coverage.targets_are_unknown():
        yield Doubt(
            "unknown_targets",
            "No item in the harmful items' lists has a label or a list, so every walk ends after "
            "one click. Check that the entries have the items' ids, and not row numbers.",
        )


def _mostly_dead_letters(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if state.inputs.rejected_share > 0.5:
        yield Doubt(
            "dead_letters",
            "Most recent events were refused, so lists and labels are out of date. Read the "
            "reasons in the dead letters, and mend the producer.",
        )


def _unread_fields(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if reasons := " ".join(state.inputs.misread):
        remedy = "Once the right events are sent, run `offramp acknowledge unread_fields`."
        yield Doubt("unread_fields", f"{reasons} {remedy}")


def _stale_scores(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if why := state.inputs.external_writes:
        yield Doubt("stale_scores", f"The scores are stale. {why}")


def _unfinished_sync(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if state.inputs.syncing:
        yield Doubt(
            "unfinished_sync",
            "A snapshot has been applied only in part. Let `offramp sync` finish, or run it again.",
        )


def _compacted_labels(live: LiveGraph, state: State) -> Iterator[Doubt]:
    erasable = (
        state.inputs.position and state.inputs.position.compacted and state.inputs.labels_share_keys
    )
    if erasable and not state.inputs.label_positions and live.catalogue.unlabelled():
        yield Doubt(
            "compacted_labels",
            "The graph was read from a compacted topic on which lists erase labels, and some items "
            "have no label. Send all labels to a topic of their own, and name it in label_topics.",
        )


def _thin_all_clear(live: LiveGraph, state: State) -> Iterator[Doubt]:
    budget, z, strict = (
        state.budget,
        state.measures.assessed_segregation,
        state.measures.strict_segregation,
    )
    if not (budget and z and strict) or "thin_all_clear" in state.notices.acknowledged:
        return
    escape = live.catalogue.model.escape
    unknown = state.measures.exits and unknown_exits_warning(
        state.measures.exits.listless_share, escape
    )
    text = thin_warning(strict, budget) or unknown
    if text and max(z, live.segregation.max) <= budget:
        yield Doubt("thin_all_clear", text)


def _short_visits(live: LiveGraph, state: State) -> Iterator[Doubt]:
    length = live.catalogue.model.visit_length
    if text := state.exposure_budget and short_visits_warning(
        state.measures.exposure, state.measures.exposure_share, length
    ):
        yield Doubt("short_visits", text)


def _model_understates(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if text := understatement(state.notices.observed.get("check", {})):
        yield Doubt("model_understates", text)


def _longer_visits(live: LiveGraph, state: State) -> Iterator[Doubt]:
    """With the settings that `calibrate` fits, the model's visit is one of a real visit's walks."""
    check, measures, budget = (
        state.notices.observed.get("check"),
        state.measures,
        state.exposure_budget,
    )
    if not (check and check.get("visits") and budget and measures.exposure):
        return
    views = check["views"] / check["visits"]
    real = views * (measures.exposure_share or 0)
    passes = measures.exposure <= budget < real and measures.exposure < CLEARLY_LESS * real
    if passes and "longer_visits" not in state.notices.acknowledged:
        yield Doubt(
            "longer_visits",
            f"Real visits were observed to have {views:.3g} views, so they see "
            f"{real / measures.exposure:.2g} times the modelled exposure, which is over the "
            "budget. If the budget is for a whole visit, divide it by that. Then run "
            "`offramp acknowledge longer_visits`.",
        )


def _closed_trap(live: LiveGraph, state: State) -> Iterator[Doubt]:
    """A budget for Z would be missed. Without one, it is still the first goal."""
    if state.budget is None and state.exposure_budget and live.segregation.max == math.inf:
        yield Doubt(
            "closed_trap",
            "A closed trap holds the viewers who enter it, however low the mean exposure is. See "
            "`offramp query traps`.",
        )


def _outdated_exposure(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if state.measures.may_be_over:
        yield Doubt(
            "outdated_exposure",
            "So much has changed since exposure was measured that its budget or the cap on "
            "relevance may be missed. The worker measures it again shortly.",
        )


def _over_relevance_cap(live: LiveGraph, state: State) -> Iterator[Doubt]:
    measures, cap = state.measures, live.policy.max_relevance_loss
    if text := over_cap_text(measures.relevance_lost, cap):
        yield Doubt("over_relevance_cap", text)
    elif cap is not None and measures.relevance_lost is None:
        yield Doubt("over_relevance_cap", f"The cap cannot be checked. {UNKNOWN_EXPOSURE}")


_CHECKS: tuple[Callable[[LiveGraph, State], Iterable[Doubt]], ...] = (
    _no_harmful_items,
    _missing_lists,
    _unknown_targets,
    _mostly_dead_letters,
    _unread_fields,
    _stale_scores,
    _unfinished_sync,
    _compacted_labels,
    _thin_all_clear,
    _short_visits,
    _model_understates,
    _longer_visits,
    _closed_trap,
    _outdated_exposure,
    _over_relevance_cap,
)

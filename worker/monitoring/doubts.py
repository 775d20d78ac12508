"""Reasons not to trust "within budget". Each place that shows the verdict shows these with it.

To add a doubt, write a function that yields it, and list that in `_CHECKS`. A check runs in every
cycle, so it must be cheap. Its text must not change while its cause stands, since any change to the
state costs a commit.
"""

from collections.abc import Callable, Iterable, Iterator

from offramp.connector.store.state import Doubt, State
from offramp.engine.scoring.summary import short_visits_warning, thin_warning, unknown_exits_warning
from offramp.engine.wording import counted
from offramp.worker.graph.live import LiveGraph
from offramp.worker.monitoring.alerts.alert import Alert

NO_HARMFUL_ITEMS = Doubt(
    "no_harmful_items",
    "No item is labelled harmful, so Z is 0 whatever the lists hold. Check that the labels "
    "arrive, and that their ids are those of the lists.",
)
_NOT_SERVED = Doubt(
    "not_served",
    "Lists are not reaching the served topic, so viewers get older ones. See the worker's log.",
)

_REMEDY_FOR_ALERT = {
    "labels_collapsed": "Check the classifier, and send the labels again. If they are right, run "
    "`offramp acknowledge labels_collapsed`.",
    "ignored_events": "Those items keep old lists or labels. Mend the producer's versions, or run "
    "`offramp reset-version`.",
    "lag": "Z describes the past until it has caught up.",
    "stale": "Restore the server.",
}
"""The alerts that are also doubts for as long as they are open."""


def find_doubts(
    live: LiveGraph, state: State, open_alerts: Iterable[Alert], *, outbox_stuck: bool = False
) -> list[Doubt]:
    """The graph's present doubts, which its writer stores with each commit."""
    doubts = [doubt for check in _CHECKS for doubt in check(live, state)]
    if state.feeds.any and outbox_stuck:
        doubts.append(_NOT_SERVED)
    return doubts + [
        Doubt(alert.kind, f"{alert.message} {_REMEDY_FOR_ALERT[alert.kind]}")
        for alert in open_alerts
        if alert.kind in _REMEDY_FOR_ALERT
        and state.notices.acknowledged.get(alert.kind, 0) < alert.started_at
    ]


def stored_doubts(state: State, unattended_events: int | None = None) -> list[Doubt]:
    """The doubts of the last commit, and those that only someone other than its writer can see.

    Give `unattended_events` if no worker runs: how many events wait in the topic.
    """
    doubts = list(state.notices.doubts)
    if state.phase != "whole":
        text = f"The graph is partly written ({state.phase}), so its figures are not current."
        doubts.append(Doubt("partly_written", f"{text} Let that finish, or start it again."))
    elif state.updated_at and not state.scores.harmful_items and NO_HARMFUL_ITEMS not in doubts:
        doubts.append(NO_HARMFUL_ITEMS)  # Schema 1 stored no doubts.
    if unattended_events:
        text = f"No worker is running, and the topic holds {counted(unattended_events, 'event')}"
        doubts.append(Doubt("no_worker", f"{text} not yet applied. Start `offramp run`."))
    elif unattended_events == 0 and state.measures.exposure_outdated:
        text = "The worker stopped before it had measured exposure after the last changes."
        doubts.append(Doubt("no_worker", f"{text} Start `offramp run`."))
    return doubts


def _no_harmful_items(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if not live.coverage.harmful().count:
        yield NO_HARMFUL_ITEMS


def _no_harmful_lists(live: LiveGraph, state: State) -> Iterator[Doubt]:
    if live.coverage.harmful().count and not live.coverage.any_harmful_list():
        yield Doubt(
            "no_harmful_lists",
            "No harmful item has a list, so every walk ends at once. Check that the lists arrive, "
            "and that their ids are those of the labels.",
        )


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


_CHECKS: tuple[Callable[[LiveGraph, State], Iterable[Doubt]], ...] = (
    _no_harmful_items,
    _no_harmful_lists,
    _unknown_targets,
    _mostly_dead_letters,
    _stale_scores,
    _unfinished_sync,
    _compacted_labels,
    _thin_all_clear,
    _short_visits,
)

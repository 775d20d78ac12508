"""Filling the served topic with every list, a part in each cycle.

Once a topic is set, each commit also sends the lists that it writes. The fill goes through the same
outbox, so its lists take their place in order among those.
"""

from offramp.worker.cycle.workspace import Workspace

LISTS_A_CYCLE = 2000
_BACKLOG = 10
"""The fill pauses while the outbox holds the messages of this many commits."""


def ask_for_refill(workspace: Workspace) -> None:
    workspace.state.served_filled, workspace.fill_from = False, 0


def choose_topic(workspace: Workspace, now: float) -> None:
    """Go by the worker's settings. A topic that is new, or was left out for a while, is filled."""
    state, topic = workspace.state, workspace.settings.served_topic
    if state.served_topic != topic:
        if state.served_topic:
            topics = ({"served_topic": name} for name in (state.served_topic, topic))
            workspace.audit.record_settings(now, *topics)
        state.served_topic = topic
        ask_for_refill(workspace)


def is_filling(workspace: Workspace) -> bool:
    return bool(workspace.state.served_topic) and not workspace.state.served_filled


def fill_some(workspace: Workspace) -> None:
    """Add the next lists to this cycle's commit. After a restart, the fill begins again."""
    if is_filling(workspace) and workspace.store.outbox_commits() < _BACKLOG:
        start, size = workspace.fill_from, len(workspace.catalogue)
        workspace.fill_from = min(start + LISTS_A_CYCLE, size)
        workspace.pending.announced += range(start, workspace.fill_from)
        workspace.state.served_filled = workspace.fill_from == size

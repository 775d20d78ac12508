"""The commands that change or pin the policy."""

from offramp.connector.store.state import Governance
from offramp.engine.errors import InputError, OfframpError
from offramp.worker.commands.types import Answer, Pin, Spend, Unpin
from offramp.worker.config import stored_policy
from offramp.worker.config.stored_policy import as_policy, as_text, described
from offramp.worker.graph.audit import Audit
from offramp.worker.graph.live import LiveGraph

_SPENT = "max_relevance_loss"


def pin(graph: str, governance: Governance, audit: Audit, command: Pin) -> Answer:
    values = governance.policy | (governance.pin or {}) | command.settings
    if values["mode"] is None:
        raise InputError("No worker has run on this graph, so it has no mode. Give --mode.")
    values = stored_policy.completed(values)
    stored_policy.require_goal(values, graph)
    if governance.pin and values != governance.pin:
        audit.announce(f"{command.by} changed the pin to {described(values)}.")
    governance.pin = values
    differing = [name for name, *_ in stored_policy.differences(values, governance.policy)]
    detail = f"Pinned {described(values)}, and the defaults of all other settings."
    return {"pin": values, "differing": differing, "detail": detail}


def unpin(governance: Governance, audit: Audit, command: Unpin) -> Answer:
    if not governance.pin:
        raise OfframpError("Nothing is pinned.")
    governance.pin = None
    audit.announce(f"{command.by} unpinned the policy.")
    return {"detail": "Unpinned."}


def spend(live: LiveGraph, governance: Governance, audit: Audit, command: Spend) -> Answer:
    """The new share outlasts restarts, until the worker's own setting is changed."""
    old = governance.policy[_SPENT]
    given, chosen = governance.overrides.get(_SPENT, (old, old))
    given = given if chosen == old else old
    share = given if command.share is None else command.share
    values = governance.policy | {_SPENT: share}
    stored_policy.check_pin(governance, live.name, {_SPENT: share})
    stored_policy.require_goal(values, live.name)
    live.policy, governance.policy = as_policy(values), values
    governance.overrides = {} if share == given else {_SPENT: (given, share)}
    text = f"{_SPENT} from {as_text(old)} to {as_text(share)}"
    audit.announce(f"{command.by} changed {text}.")
    return {_SPENT: share, "detail": f"Changed {text}."}

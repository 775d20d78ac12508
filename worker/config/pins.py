"""The settings that decide what is served, and holding a worker to those that were pinned."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from offramp.connector.store.state import State
from offramp.engine.errors import InputError
from offramp.engine.policy.model import Model
from offramp.engine.results import json_ready
from offramp.worker.config.settings import GraphSettings

Policy = dict[str, Any]
"""The mode, the budgets and each field of the model, by the name of its setting."""
CONTROLS = "mode", "budget", "exposure_budget"


def policy(source: State | GraphSettings, model: Model) -> Policy:
    return {name: getattr(source, name) for name in CONTROLS} | dict(json_ready(asdict(model)))


def stored_policy(state: State) -> Policy:
    return policy(state, Model(**state.model))


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The name, the old value and the new one, as text, of each setting that both have."""
    return [(k, as_text(old[k]), as_text(new[k])) for k in old if k in new and old[k] != new[k]]


def as_text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(as_text, value))
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def check_pin(state: State | None, graph: str, wanted: Mapping[str, Any]) -> None:
    """Refuse settings that differ from the pinned ones."""
    if state and state.pin and (found := differences(state.pin, wanted)):
        text = " and ".join(f"{name} {pinned}, not {given}" for name, pinned, given in found)
        raise InputError(
            f"The graph {graph} is pinned to {text}. Give the pinned settings, or change them with "
            "`offramp pin` or `offramp unpin`."
        )


def check_worker_settings(state: State | None, settings: GraphSettings) -> None:
    if state:
        wanted = policy(settings, settings.model(state.model))
        check_pin(state, settings.graph, wanted)

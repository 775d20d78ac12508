"""Which policy a writer has, from its settings and the graph's state, and holding it to a pin."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from offramp.connector.store.state import Governance
from offramp.engine.errors import InputError
from offramp.engine.labels.harm import HarmRules
from offramp.engine.policy.declaration import declared
from offramp.engine.policy.model import Model
from offramp.engine.policy.policy import SETTINGS, Policy
from offramp.engine.wording import shortened
from offramp.worker.config.settings import GraphSettings

Values = dict[str, Any]
"""A policy as it is stored: plain values by the names of the settings."""

_Settings = TypeVar("_Settings", bound=GraphSettings)
CONSOLE = "offramp"
"""The labeller of the verdicts that operators give by command. It is always a reviewer."""
_CATEGORIES = "harmful_labels"
"""It says how to read labels, but also decides their harm, so it is stored with the policy."""
GOALS = ("budget", "exposure_budget", "max_relevance_loss")
_STATED_BY_WORKER = frozenset(
    (
        *("mode", "strategy", *GOALS, "max_per_plan", "max_per_hour", "max_active"),
        *("protected_items", "protected_edges", "barred_spares"),
    )
)
"""A worker that is not given one of these has its default. Any other keeps its stored value."""


def as_policy(values: Values) -> Policy:
    """A graph that has no mode yet is only observed."""
    settings = {name: value for name, value in values.items() if name != _CATEGORIES}
    return Policy.of(settings | {"mode": values.get("mode") or "observe"})


def harm_rules(values: Values, file_labels: Collection[str]) -> HarmRules:
    """A category is harmful if the worker's settings say so, or the last files were read so."""
    return HarmRules(
        reviewers={*values["reviewers"], CONSOLE},
        harmful_labels={*values[_CATEGORIES], *file_labels},
        barred_labels=values["barred_labels"],
    )


def with_policy(settings: _Settings, values: Values, rules: HarmRules) -> _Settings:
    """The settings with a writer's policy filled in, for reading its events or files."""
    filled = {
        name: SETTINGS[name].parse(values[name]) for name in SETTINGS if values[name] is not None
    }
    return settings.model_copy(update=filled | {_CATEGORIES: tuple(sorted(rules.harmful_labels))})


def for_worker(settings: GraphSettings, stored: Governance) -> Values:
    """The worker's own settings. What an operator changed counts until that setting changes."""
    kept = {name: value for name, value in stored.policy.items() if name not in _STATED_BY_WORKER}
    given = settings.given_policy()
    if _CATEGORIES in settings.model_fields_set:
        given[_CATEGORIES] = sorted(settings.harmful_labels)
    values = completed({"mode": Policy.mode} | kept | given)
    return values | {
        name: chosen for name, (given, chosen) in stored.overrides.items() if values[name] == given
    }


def for_sync(settings: GraphSettings, stored: Governance) -> Values:
    """The stored policy, but for what is given. A first budget also brings the default mode."""
    given = settings.given_policy()
    values = stored.policy | given
    if not values.get("mode") and any(given.get(goal) is not None for goal in GOALS):
        values["mode"] = Policy.mode
    return completed(values)


def for_command(settings: GraphSettings, stored: Governance) -> Values:
    """The stored policy: a stray OFFRAMP_SLOTS in an operator's shell must not cut lists.

    Schemas 1 and 2 stored no limits or protections, so there the given ones count.
    """
    given = settings.given_policy()
    return completed(
        {name: given[name] for name in given.keys() & _STATED_BY_WORKER} | stored.policy
    )


def for_load(settings: GraphSettings, stored: Governance, model: Model) -> Values:
    """The model of the files. A load sets no mode, budget or limit."""
    given = {k: value for k, value in settings.given_policy().items() if k not in _STATED_BY_WORKER}
    of_files = {
        name: value
        for name, value in Policy(model=model).as_dict().items()
        if name in declared(Model)
    }
    of_files["reviewers"] = of_files["reviewers"] or stored.policy.get("reviewers")
    return completed(stored.policy | of_files | given)


def completed(values: Values) -> Values:
    """The values, checked, with the defaults of those that are missing."""
    return as_policy(values).as_dict() | {
        "mode": values.get("mode"),
        _CATEGORIES: values.get(_CATEGORIES, []),
    }


def require_goal(values: Values, graph: str) -> None:
    """Refuse a mode that plans if there is nothing to plan for."""
    if values["mode"] not in (None, "observe") and all(values[goal] is None for goal in GOALS):
        raise InputError(
            f"The graph {graph} has no budget, which the mode {values['mode']} needs. Give one "
            "with --budget or OFFRAMP_BUDGET (`offramp score` shows Z today), or only watch with "
            "--mode observe."
        )


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The name, the old value and the new one, as text, of each setting that both have."""
    return [(k, as_text(old[k]), as_text(new[k])) for k in old if k in new and old[k] != new[k]]


def changes(old: Values, new: Values) -> list[tuple[str, str, str]]:
    """The differences that are news. A graph's first mode, budgets and limits are not."""
    first = _STATED_BY_WORKER if not old.get("mode") else ()
    return differences({name: value for name, value in old.items() if name not in first}, new)


def described(values: Values) -> str:
    """The mode, the budget and each setting that is not at its default."""
    defaults = completed({})
    return ", ".join(
        f"{name} {as_text(value)}"
        for name, value in values.items()
        if name in ("mode", "budget") or value != defaults.get(name)
    )


def as_text(value: object) -> str:
    if isinstance(value, list):
        return shortened(",".join(map(as_text, value)), 200) or "none"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def check_pin(stored: Governance, graph: str, wanted: Mapping[str, Any]) -> None:
    """Refuse settings that differ from the pinned ones."""
    if stored.pin and (found := differences(stored.pin, wanted)):
        text = " and ".join(f"{name} {pinned}, not {given}" for name, pinned, given in found)
        raise InputError(
            f"The graph {graph} is pinned to {text}. Give the pinned settings, or change them with "
            "`offramp pin` or `offramp unpin`."
        )


def check_worker_settings(stored: Governance, settings: GraphSettings) -> None:
    check_pin(stored, settings.graph, for_worker(settings, stored))

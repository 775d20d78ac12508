"""Every setting, with its default."""

from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, create_model
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.views.options import LogOptions
from offramp.connector.settings import (
    EDGE_PROPERTIES,
    ITEM_PROPERTIES,
    KafkaSettings,
    Names,
    Neo4jSettings,
    Topics,
    WebhookSettings,
    split_list,
)
from offramp.engine.errors import InputError
from offramp.engine.policy.controls import Controls
from offramp.engine.policy.declaration import Setting, declared
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model
from offramp.engine.policy.policy import SETTINGS, Policy, as_plain
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.config.web import ItemLinks, WebSettings

LogFormat = Literal["auto", "text", "json"]
IdSet = Annotated[frozenset[str], NoDecode, BeforeValidator(split_list)]
DECLARED = SETTINGS | declared(ReadOptions) | declared(LogOptions)
"""The settings that are declared outside pydantic. Each becomes a field here."""


def _field(setting: Setting) -> tuple[Any, Any]:
    return Annotated[Any, BeforeValidator(lambda value: setting.parse(value))], setting.default


if TYPE_CHECKING:
    # Type checkers take the attributes from the dataclasses. They object that those are frozen
    # and the subclasses here are not, hence the ignores.

    class _Fields(BaseModel, Controls, Model, ReadOptions, LogOptions): ...  # type: ignore[misc]

else:
    _Fields = create_model("_Fields", **{name: _field(each) for name, each in DECLARED.items()})


class DeclaredSettings(_Fields):  # type: ignore[misc]
    """Has an attribute for each setting of `Policy`, `ReadOptions` and `LogOptions`."""

    def given_policy(self) -> dict[str, Any]:
        """The part of the policy that the user set, as `Policy.as_dict` would give it.

        None is a budget or a limit that the user lifted.
        """
        return {n: as_plain(getattr(self, n)) for n in SETTINGS if n in self.model_fields_set}

    def policy(self, stored: Mapping[str, Any] | None = None) -> Policy:
        """What the user set, over what is `stored` with the graph, over the defaults."""
        return Policy.of({**(stored or {}), **self.given_policy()})

    def model(self, stored: Mapping[str, Any] | None = None) -> Model:
        return self.policy(stored).model

    def guard(self) -> Guard:
        return Guard(**{s.attribute: getattr(self, n) for n, s in declared(Guard).items()})

    def read_options(self, **flags: Any) -> ReadOptions:
        """How to read files. Flags that are not None go before the settings."""
        own = {name: getattr(self, name) for name in declared(ReadOptions)}
        return ReadOptions(**own | {name: v for name, v in flags.items() if v is not None})


class GraphSettings(DeclaredSettings, Names, Topics, AlertSettings, EventSettings, ItemLinks):  # type: ignore[misc]
    """What may differ from one graph to the next."""

    history_days: float = Field(30, gt=0, allow_inf_nan=False)
    """How long changes and Z over time are kept."""
    forget_deleted_days: float | None = Field(None, gt=0, allow_inf_nan=False)
    """How long a deleted item is remembered. If not set, for ever."""
    reconcile_seconds: float = Field(3600, gt=0, allow_inf_nan=False)
    """The time between two full scans for other programs' writes."""

    def check_distinct(self) -> None:
        if looped := set(self.inputs()).intersection(self.outputs().values()):
            raise InputError(
                f"The graph {self.graph} would send messages to its own input, {min(looped)}. "
                "Give the topics that it writes other names."
            )
        if len(set(self.inputs())) < len(self.inputs()):
            raise InputError("label_topics names a topic twice, or the input topic. Remove that.")
        outputs = list(self.outputs().values())
        for name in "served_topic", "penalties_topic":
            if outputs.count(getattr(self, name, None) or "") > 1:
                raise InputError(f"{name} is also another output. Give it a topic of its own.")
        for roles in ITEM_PROPERTIES, EDGE_PROPERTIES:
            for one, other in combinations(roles, 2):
                if getattr(self, one) == getattr(self, other):
                    raise InputError(f"{one} and {other} have the same name. Change one of them.")

    def require_budget(self) -> None:
        goals = self.budget, self.exposure_budget, self.max_relevance_loss
        if self.mode != "observe" and all(goal is None for goal in goals):
            raise InputError(
                f"The graph {self.graph} has no budget. Give one with --max-relevance-loss or "
                "--budget, or only watch with --mode observe."
            )


class Settings(  # type: ignore[misc]
    BaseSettings, GraphSettings, Neo4jSettings, KafkaSettings, WebhookSettings, WebSettings
):
    """One graph's settings together with those of the process."""

    model_config = SettingsConfigDict(
        env_prefix="OFFRAMP_",
        env_ignore_empty=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )

    http: str = "127.0.0.1:9464"
    """Where the worker serves its page and metrics, or `off`. If the default port is taken, a free
    one is used and logged."""
    http_hosts: IdSet = frozenset()
    """Host names by which the page and the metrics may be reached, besides `localhost` and IP
    addresses. `*` allows any."""
    warm_standby: bool = False
    """Whether to keep the graphs of other workers in memory, and let them do so with this one's."""
    log_format: LogFormat = "auto"
    """`text`, `json`, or `auto` for text on a terminal and JSON elsewhere."""

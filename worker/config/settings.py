"""Every setting, with its default."""

from itertools import combinations
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from offramp.connector.ingest.events.settings import EventSettings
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
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.monitoring.logs import LogFormat

Mode = Literal["observe", "propose", "enforce"]


def _clicks(value: object) -> object:
    if value == "1/rank":
        return "reciprocal"
    return split_list(value) if isinstance(value, str) and not value[:1].isalpha() else value


IdSet = Annotated[frozenset[str], NoDecode, BeforeValidator(split_list)]


class ModelSettings(BaseModel):
    """The fields of `Model`, which checks them."""

    slots: int = Model.slots
    tau: float = Model.tau
    clicks: Annotated[tuple[float, ...] | str, NoDecode, BeforeValidator(_clicks)] = "log"
    stop: float = Model.stop
    harm_threshold: float = Model.harm_threshold
    unlabelled: str = Model.unlabelled
    escape: int = Model.escape
    labelled_spares: bool = Model.labelled_spares
    visit_length: float = Model.visit_length
    rewire_from: str = Model.rewire_from

    def model(self, stored: dict[str, Any] | None = None) -> Model:
        """What is not set here keeps the value stored with the graph, if there is one."""
        given = self.model_fields_set & ModelSettings.model_fields.keys()
        return Model(**(stored or {}) | {name: getattr(self, name) for name in given})

    def without_model(self) -> Self:
        """A copy in which none of the model's settings counts as given."""
        copy = self.model_copy()
        copy.model_fields_set.difference_update(ModelSettings.model_fields)
        return copy


class GraphSettings(ModelSettings, Names, Topics, AlertSettings, EventSettings):
    """What may differ from one graph to the next."""

    budget: float | None = Field(None, ge=1, allow_inf_nan=False)
    exposure_budget: float | None = Field(None, gt=0, allow_inf_nan=False)
    max_relevance_loss: float | None = Field(None, ge=0, lt=1)
    mode: Mode = "enforce"
    strategy: Literal["smooth", "greedy"] = "smooth"
    max_per_plan: int = Field(1000, ge=1)
    max_per_hour: int | None = Field(None, ge=1)
    max_active: int | None = Field(None, ge=1)
    protected_items: IdSet = frozenset()
    protected_edges: frozenset[tuple[str, str]] = frozenset()
    barred_spares: IdSet = frozenset()
    history_days: float = Field(30, gt=0, allow_inf_nan=False)
    forget_deleted_days: float | None = Field(None, gt=0, allow_inf_nan=False)
    reconcile_seconds: float = Field(3600, gt=0, allow_inf_nan=False)

    def check_distinct(self) -> None:
        if looped := set(self.inputs()).intersection(self.outputs().values()):
            raise InputError(
                f"The graph {self.graph} would send messages to its own input, {min(looped)}. "
                "Give rewirings_topic, alerts_topic, dead_topic and served_topic other names."
            )
        if len(set(self.inputs())) < len(self.inputs()):
            raise InputError("label_topics names a topic twice, or the input topic. Remove that.")
        if list(self.outputs().values()).count(self.served_topic or "") > 1:
            raise InputError("served_topic is also another output. Give it a topic of its own.")
        for roles in ITEM_PROPERTIES, EDGE_PROPERTIES:
            for one, other in combinations(roles, 2):
                if getattr(self, one) == getattr(self, other):
                    raise InputError(f"{one} and {other} have the same name. Change one of them.")

    def require_budget(self) -> None:
        if self.budget is None and self.exposure_budget is None and self.mode != "observe":
            raise InputError(
                f"The graph {self.graph} has no budget. Give one with --budget or OFFRAMP_BUDGET "
                "(`offramp score` shows Z today), or only watch with --mode observe."
            )

    def guard(self) -> Guard:
        return Guard(
            items=self.protected_items, edges=self.protected_edges, spares=self.barred_spares
        )


class Settings(BaseSettings, GraphSettings, Neo4jSettings, KafkaSettings, WebhookSettings):
    """One graph's settings together with those of the process."""

    model_config = SettingsConfigDict(
        env_prefix="OFFRAMP_",
        env_ignore_empty=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )

    http: str = "127.0.0.1:9464"
    """Where the worker serves its page and metrics, or `off`."""
    http_hosts: IdSet = frozenset()
    """Further host names by which clients may reach the page and the metrics."""
    warm_standby: bool = False
    """Whether to keep the graphs of other workers in memory, and let them do so with this one's."""
    log_format: LogFormat = "auto"

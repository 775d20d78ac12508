"""Where the servers are, and what things are called in them."""

import json
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, SecretStr
from pydantic_settings import NoDecode


def _name(value: str) -> str:
    # Old servers read a backslash-u escape inside backticks as the character itself.
    if not value.isprintable() or "\\" in value:
        raise ValueError("must hold no backslash or control character")
    return value


def split_list(value: object) -> object:
    """A variable or a flag gives a list as text with commas."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def split_pairs(value: object) -> object:
    """A variable or a flag gives a table as `item=video_id,score=sim`, or as JSON."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("{"):
        return json.loads(value)
    pairs = (part.partition("=") for part in value.split(",") if part.strip())
    return {name.strip(): text.strip() for name, _, text in pairs}


def _properties(value: object, prefix: str = "") -> object:
    """TOML reads `linger.ms = 5` as a table in a table, and the number as a number."""
    if not isinstance(table := split_pairs(value), dict):
        return table
    found: dict[str, object] = {}
    for name, inner in table.items():
        nested = _properties(inner, f"{prefix}{name}.") if isinstance(inner, dict) else None
        found |= nested if isinstance(nested, dict) else {prefix + name: str(inner)}
    return found


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_name)]
TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,230}$")]

ITEM_PROPERTIES = [f"{n}_property" for n in ("id", "title", "harmful", "harm", "segregation")]
EDGE_PROPERTIES = [
    f"{name}_property" for name in ("rank", "probability", "relevance", "rewired", "replaces")
]


class Neo4jSettings(BaseModel):
    neo4j_uri: str = "bolt://localhost:7687"
    neo4j_user: str = "neo4j"
    neo4j_password: SecretStr | None = None
    neo4j_password_file: Path | None = None
    neo4j_database: str | None = None


class KafkaSettings(BaseModel):
    kafka_bootstrap: str = "localhost:9092"
    kafka_group: str = Field("offramp", min_length=1)
    kafka_session_seconds: float = Field(10, ge=3, le=86_400)
    """For how long a worker may be silent before the group gives its graphs to another."""
    kafka_security: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    kafka_mechanism: Literal[
        "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM", "GSSAPI"
    ] = "PLAIN"
    kafka_user: str | None = None
    kafka_password: SecretStr | None = None
    kafka_password_file: Path | None = None
    kafka_token_url: str | None = None
    kafka_token_file: Path | None = None
    kafka_scope: str | None = None
    kafka_extensions: str | None = None
    """SASL extensions for OAUTHBEARER, as name=value with commas between."""
    kafka_ca_file: Path | None = None
    kafka_cert_file: Path | None = None
    kafka_key_file: Path | None = None
    kafka_client: Annotated[dict[str, str], NoDecode, BeforeValidator(_properties)] = {}
    """Further settings of Kafka's clients, such as request.timeout.ms."""


class WebhookSettings(BaseModel):
    """The addresses are secrets, as they often carry a token."""

    webhook_url: SecretStr | None = None
    webhook_url_file: Path | None = None
    slack_url: SecretStr | None = None
    slack_url_file: Path | None = None
    alertmanager_url: SecretStr | None = None
    alertmanager_url_file: Path | None = None


class Names(BaseModel):
    """One graph's names in Neo4j."""

    graph: str = Field("default", pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,39}$")
    item_label: Name = "Item"
    relationship: Name = "RECOMMENDS"
    id_property: Name = "id"
    title_property: Name = "title"
    harmful_property: Name = "harmful"
    harm_property: Name = "harm"
    segregation_property: Name = "segregation"
    traffic_property: Name | None = None
    rank_property: Name = "rank"
    probability_property: Name = "probability"
    relevance_property: Name = "relevance"
    rewired_property: Name = "rewired"
    replaces_property: Name = "replaces"


class Topics(BaseModel):
    """One graph's topics in Kafka."""

    topic: TopicName = "recommendations"
    rewirings_topic: TopicName | None = None
    alerts_topic: TopicName | None = None
    dead_topic: TopicName | None = None
    label_topics: Annotated[tuple[TopicName, ...], NoDecode, BeforeValidator(split_list)] = ()
    served_topic: TopicName | None = None
    penalties_topic: TopicName | None = None

    def inputs(self) -> list[str]:
        return [self.topic, *self.label_topics]

    def compacted(self) -> list[str]:
        """Those that Offramp makes compacted, if it has to create them."""
        return [*self.label_topics, *filter(None, [self.served_topic, self.penalties_topic])]

    def outputs(self) -> dict[str, str]:
        """The topic of each kind of message that Offramp sends."""
        optional = {"served": self.served_topic, "penalties": self.penalties_topic}
        return {
            "rewirings": self.rewirings_topic or f"{self.topic}.rewirings",
            "alerts": self.alerts_topic or f"{self.topic}.alerts",
            "dead": self.dead_topic or f"{self.topic}.dead",
        } | {kind: topic for kind, topic in optional.items() if topic}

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
    """The connection to Neo4j, which all graphs share."""

    neo4j_uri: str = "bolt://localhost:7687"
    """`neo4j+s://` for TLS. The variable `SSL_CERT_FILE` names a private authority."""
    neo4j_user: str = "neo4j"
    """It needs [these privileges](#privileges-in-neo4j)."""
    neo4j_password: SecretStr | None = None
    """With no password, no login is sent."""
    neo4j_password_file: Path | None = None
    """A file that holds the password."""
    neo4j_database: str | None = None
    """Unset, the user's home database."""


class KafkaSettings(BaseModel):
    """The connection to Kafka, which all graphs share."""

    kafka_bootstrap: str = "localhost:9092"
    """`host:port`, or several with commas."""
    kafka_group: str = Field("offramp", min_length=1)
    """The consumer group of one deployment's workers."""
    kafka_session_seconds: float = Field(10, ge=3, le=86_400)
    """For how long a worker may be silent before the group gives its graphs to another."""
    kafka_security: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """Whether connections use TLS, a login, or both."""
    kafka_mechanism: Literal[
        "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM", "GSSAPI"
    ] = "PLAIN"
    """How to [log in](topics.md#logging-in)."""
    kafka_user: str | None = None
    """For SASL. With `OAUTHBEARER`, the client's id."""
    kafka_password: SecretStr | None = None
    """For SASL. With `OAUTHBEARER`, the client's secret."""
    kafka_password_file: Path | None = None
    """A file that holds the password."""
    kafka_token_url: str | None = None
    """The OAuth token service, for `OAUTHBEARER`."""
    kafka_token_file: Path | None = None
    """In place of that service: a file with the token, read for each connection."""
    kafka_scope: str | None = None
    """The scope to ask the token service for."""
    kafka_extensions: str | None = None
    """SASL extensions, such as `logicalCluster=lkc-1,identityPoolId=pool-2`."""
    kafka_ca_file: Path | None = None
    """A private authority that signed the brokers' certificates, as PEM."""
    kafka_cert_file: Path | None = None
    """A client certificate, as PEM."""
    kafka_key_file: Path | None = None
    """The key of that certificate, as PEM."""
    kafka_client: Annotated[dict[str, str], NoDecode, BeforeValidator(_properties)] = {}
    """[Settings of Kafka's clients](topics.md#client-settings), such as `linger.ms=20`."""


class WebhookSettings(BaseModel):
    """Where alerts are sent. The addresses are secrets, as they often carry a token."""

    webhook_url: SecretStr | None = None
    """Where to post each alert as JSON."""
    webhook_url_file: Path | None = None
    """A file that holds that address."""
    slack_url: SecretStr | None = None
    """An incoming webhook of Slack, for alerts."""
    slack_url_file: Path | None = None
    """A file that holds that address."""
    alertmanager_url: SecretStr | None = None
    """An Alertmanager to send alerts to."""
    alertmanager_url_file: Path | None = None
    """A file that holds that address."""


class Names(BaseModel):
    """One graph's names in Neo4j."""

    graph: str = Field("default", pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,39}$")
    """The graph's own name."""
    item_label: Name = "Item"
    """The label of an item's node."""
    relationship: Name = "RECOMMENDS"
    """The type of a list's edges."""
    id_property: Name = "id"
    """Holds an item's id."""
    title_property: Name = "title"
    """Holds an item's title."""
    harmful_property: Name = "harmful"
    """Holds whether an item is harmful."""
    harm_property: Name = "harm"
    """Holds an item's grade of harm."""
    segregation_property: Name = "segregation"
    """Holds an item's z."""
    traffic_property: Name | None = None
    """Holds an item's traffic. Offramp only reads it, so this name alone may change later."""
    rank_property: Name = "rank"
    """Holds an edge's place in its list."""
    probability_property: Name = "probability"
    """Holds an edge's chance of a click."""
    relevance_property: Name = "relevance"
    """Holds an edge's score."""
    rewired_property: Name = "rewired"
    """Holds whether Offramp made an edge."""
    replaces_property: Name = "replaces"
    """Holds the id of the item that a rewired edge replaces."""


class Topics(BaseModel):
    """One graph's topics in Kafka."""

    topic: TopicName = "recommendations"
    """The input topic."""
    rewirings_topic: TopicName | None = None
    """Unset, the input topic's name plus `.rewirings`."""
    alerts_topic: TopicName | None = None
    """Unset, the input topic's name plus `.alerts`."""
    dead_topic: TopicName | None = None
    """For refused events. Unset, the input topic's name plus `.dead`."""
    label_topics: Annotated[tuple[TopicName, ...], NoDecode, BeforeValidator(split_list)] = ()
    """[Topics that carry only labels](topics.md#labels)."""
    served_topic: TopicName | None = None
    """[The topic for served lists](topics.md#served-lists)."""
    penalties_topic: TopicName | None = None
    """[The topic for penalties](topics.md#penalties), which re-rankers read."""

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
